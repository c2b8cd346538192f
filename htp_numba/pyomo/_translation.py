"""From a Pyomo model to lower <= x <= upper and F(x), with one row for each variable."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from pyomo.core.expr import EqualityExpression, InequalityExpression, RangedExpression
from pyomo.core.expr.visitor import identify_variables
from pyomo.environ import Constraint, is_fixed, value
from pyomo.mpec import Complementarity
from scipy.sparse.csgraph import maximum_bipartite_matching

from .._compile import Floats
from .._core.box import Box
from ._components import HOLDERS, require_supported
from ._expressions import Function, Rows

_CONSTANT_TOLERANCE = 1e-9  # for a relation among fixed values, beside their size or 1
_NAMES_PER_MESSAGE = 5


class _Side(NamedTuple):
    lower: float
    body: Any
    upper: float
    is_equation: bool = False
    is_range: bool = False  # both bounds are given, although they may be infinite

    @property
    def limits(self) -> int:
        return int(self.lower > -np.inf) + int(self.upper < np.inf)


def _side(relation: Any, owner: Any) -> _Side:
    if isinstance(relation, tuple):
        if len(relation) == 2:
            return _Side(0.0, relation[0] - relation[1], 0.0, True)
        lower, body, upper = relation
        is_range = lower is not None and upper is not None
        return _Side(_bound(lower, -np.inf, owner), body, _bound(upper, np.inf, owner), False, is_range)
    if isinstance(relation, RangedExpression | EqualityExpression):
        return _side(tuple(relation.args), owner)
    if isinstance(relation, bool):
        raise ValueError(f"{owner.name} has the side {relation}, which holds no variable")
    if not isinstance(relation, InequalityExpression):
        return _Side(-np.inf, relation, np.inf)
    less, more = relation.args
    if not _has_variables(less):
        return _Side(value(less), more, np.inf)
    return _Side(0.0, more - less, np.inf) if _has_variables(more) else _Side(-np.inf, less, value(more))


def _bound(given: Any, default: float, owner: Any) -> float:
    if given is not None and not is_fixed(given):
        raise ValueError(
            f"{owner.name} has the bound {given}, which is not constant; fix it, or state two conditions"
        )
    return default if given is None else value(given)


def _require_true(lower: float, body: Any, upper: float, owner: Any) -> None:
    """A relation among fixed values is no row of the problem, but it must hold."""
    found, sizes = value(body), [abs(variable.value) for variable in identify_variables(body)]
    allowed = _CONSTANT_TOLERANCE * max([1.0, *sizes])
    if not lower - allowed <= found <= upper + allowed:
        raise ValueError(f"{owner.name} has no free variable, and does not hold")


def _has_variables(expression: Any) -> bool:
    return hasattr(expression, "is_potentially_variable") and bool(expression.is_potentially_variable())


def _is_variable(expression: Any) -> bool:
    return hasattr(expression, "is_variable_type") and bool(expression.is_variable_type())


class Translation:
    """x holds the model's variables, then one for each bounded side that is an expression."""

    def __init__(self, model: Any) -> None:
        require_supported(model)
        self._rows, self._owners = Rows(), list[Any]()
        self._paired: dict[int, tuple[int, float, float]] = {}  # by column: its row and its bounds
        # For each extra variable: its row, the row that defines it, and its bounds.
        self._extra: list[tuple[int, int, float, float]] = []
        self._equations: list[int] = []
        for condition in model.component_data_objects(Complementarity, active=True, descend_into=HOLDERS):
            self._add_condition(condition)
        for constraint in model.component_data_objects(Constraint, active=True, descend_into=HOLDERS):
            self._add_constraint(constraint)
        self.variables = list(self._rows.columns)
        for variable in self.variables:
            if not variable.is_continuous():
                raise ValueError(
                    f"{variable.name} is an integer variable; only continuous ones are supported"
                )
        self._lay_out()

    def _add_row(self, expression: Any, owner: Any) -> int:
        self._owners.append(owner)
        return self._rows.add(expression, owner)

    def _add_constraint(self, constraint: Any) -> None:
        lower, body, upper, is_equation, _ = _side(constraint.expr, constraint)
        if is_equation or lower == upper:
            self._add_equation(body - lower, constraint)
        elif is_fixed(body):
            _require_true(lower, body, upper, constraint)
        elif lower > -np.inf or upper < np.inf:
            raise ValueError(
                f"{constraint.name} is an inequality; put it into a Complementarity with its multiplier"
            )

    def _add_equation(self, body: Any, owner: Any) -> None:
        if is_fixed(body):
            _require_true(0.0, body, 0.0, owner)
        else:
            self._equations.append(self._add_row(body, owner))

    def _can_pair(self, side: _Side) -> bool:
        is_free = _is_variable(side.body) and not side.body.fixed
        return is_free and self._rows.columns.get(side.body) not in self._paired

    def _add_condition(self, condition: Any) -> None:
        sides = [_side(relation, condition) for relation in condition._args]
        # Pyomo's own transformation pairs the second side if that is a variable, and else the first.
        own = sides[1] if _is_variable(sides[1].body) else sides[0]
        numeraire = own if _is_variable(own.body) and own.body.fixed else None

        def rank(side: _Side) -> tuple[bool, int, bool, bool]:
            is_variable = side is numeraire or self._can_pair(side)
            return not side.is_equation, -side.limits, not side.is_range, not is_variable

        sides.sort(key=rank)
        (lower, body, upper, is_equation, is_range), other = sides
        if other.is_equation:
            raise ValueError(f"{condition.name} has two equations; state them as constraints")
        if is_equation:  # as in Pyomo's own transformations, the other side then says nothing
            self._add_equation(body, condition)
            if _is_variable(other.body) and not other.body.fixed and not other.limits:
                self._rows.column(other.body)
            return
        if sides[0].limits + other.limits != 2 and not (is_range and not other.limits and not other.is_range):
            raise ValueError(f"{condition.name} must have exactly two finite bounds, or be an equation")
        if sides[0] is numeraire:  # its condition is left out
            return
        slack = (
            other.body - other.lower
            if other.lower > -np.inf
            else other.upper - other.body
            if other.limits
            else other.body
        )
        row = self._add_row(-slack if other.limits and upper < np.inf else slack, condition)
        if self._can_pair(sides[0]):
            self._paired[self._rows.column(body)] = row, lower, upper
        else:
            self._extra.append((row, self._add_row(body, condition), lower, upper))

    def _lay_out(self) -> None:
        n, count = len(self.variables), len(self.variables) + len(self._extra)
        for k, (row, definition, lower, upper) in enumerate(self._extra):
            self._rows.linear.append((definition, n + k, -1.0))
            self._paired[n + k] = row, lower, upper
            self._equations.append(definition)
        self.function = Function(self._rows, count)
        self._order, self.box = np.empty(count, np.intp), Box(np.full(count, -np.inf), np.full(count, np.inf))
        for column, entry in self._paired.items():
            self._order[column], self.box.lower[column], self.box.upper[column] = entry
        own = np.array(
            [variable.bounds for variable in self.variables] + [(None, None)] * len(self._extra), float
        )
        own = own.reshape(-1, 2)
        self.limits = Box(np.fmax(self.box.lower, own[:, 0]), np.fmin(self.box.upper, own[:, 1]))
        if (is_empty := self.limits.lower > self.limits.upper).any():
            raise ValueError(f"the bounds of {self.variable_name(int(is_empty.argmax()))} leave it no value")
        given = [variable.value or 0.0 for variable in self.variables]
        self.start = np.clip(np.r_[given, np.zeros(count - n)], *self.limits)
        self.start[n:] = np.nan_to_num(self.function(self.start) + self._extra_values())[
            [entry[1] for entry in self._extra]
        ]
        self.start = np.clip(self.start, *self.limits)
        self._match_equations()

    def _extra_values(self) -> Floats:
        """What the defining rows lack of their expressions."""
        n = len(self.variables)
        return -(self.function.linear[:, n:] @ self.start[n:])

    def _match_equations(self) -> None:
        """Give each equation an unpaired variable, if possible one of its own. Its slope gets a plus."""
        free = np.setdiff1d(np.arange(len(self._order)), list(self._paired))
        equations = np.array(self._equations, np.intp)
        slopes = sp.csr_array(self.function.jacobian(self.start)[equations][:, free])
        columns = maximum_bipartite_matching(
            sp.csr_array(self.function.pattern()[equations][:, free]), "column"
        )
        spare, unmatched = np.setdiff1d(np.arange(len(free)), columns), np.flatnonzero(columns < 0)
        if len(free) != len(equations):
            names = (
                [self.variable_name(k) for k in free[spare][:_NAMES_PER_MESSAGE]]
                if len(free) > len(equations)
                else []
            )
            names = names or [self._owners[k].name for k in equations[unmatched][:_NAMES_PER_MESSAGE]]
            raise ValueError(
                f"the model is not square: it has {len(equations)} equations for {len(free)} variables "
                f"outside its complementarity conditions. Left over: {', '.join(names)}"
            )
        columns[unmatched] = spare
        self._order[free[columns]], self._signs = equations, np.ones(len(self._order))
        if len(free):
            self._signs[free[columns]] = np.where(slopes[np.arange(len(free)), columns] < 0, -1.0, 1.0)

    def F(self, x: Floats) -> Floats:
        return self._signs * self.function(x)[self._order]

    def jacobian(self, x: Floats) -> Any:
        return sp.csr_array(sp.diags_array(self._signs) @ self.function.jacobian(x)[self._order])

    def row_name(self, k: int) -> str:
        return str(self._owners[self._order[k]].name)

    def variable_name(self, k: int) -> str:
        return str(self.variables[k].name) if k < len(self.variables) else self.row_name(k)
