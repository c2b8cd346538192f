"""From a Pyomo model to lower <= x <= upper and F(x), with one row for each variable."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from pyomo.core.expr import EqualityExpression, InequalityExpression, RangedExpression
from pyomo.environ import Block, Constraint, Objective, is_fixed, value
from pyomo.mpec import Complementarity
from scipy.sparse.csgraph import maximum_bipartite_matching

from .._compile import Floats
from .._core.box import Box
from ._expressions import Function, Rows

_SHOWN = 5  # A message lists so many names.


class _Side(NamedTuple):
    lower: float
    body: Any
    upper: float
    is_equation: bool = False

    @property
    def limits(self) -> int:
        return int(self.lower > -np.inf) + int(self.upper < np.inf)


def _side(relation: Any) -> _Side:
    if isinstance(relation, tuple):
        if len(relation) == 2:
            return _Side(0.0, relation[0] - relation[1], 0.0, True)
        lower, body, upper = relation
        return _Side(
            -np.inf if lower is None else value(lower), body, np.inf if upper is None else value(upper)
        )
    if isinstance(relation, RangedExpression | EqualityExpression):
        return _side(tuple(relation.args))
    if not isinstance(relation, InequalityExpression):
        return _Side(-np.inf, relation, np.inf)
    less, more = relation.args
    if not _has_variables(less):
        return _Side(value(less), more, np.inf)
    return _Side(0.0, more - less, np.inf) if _has_variables(more) else _Side(-np.inf, less, value(more))


def _has_variables(expression: Any) -> bool:
    return hasattr(expression, "is_potentially_variable") and bool(expression.is_potentially_variable())


def _is_variable(expression: Any) -> bool:
    return hasattr(expression, "is_variable_type") and bool(expression.is_variable_type())


class Translation:
    """x holds the model's variables, then one for each bounded side that is an expression."""

    def __init__(self, model: Any) -> None:
        for objective in model.component_data_objects(Objective, active=True):
            raise ValueError(f"{objective.name} is an objective, which a complementarity model cannot have")
        self._rows, self._owners = Rows(), list[Any]()
        self._paired: dict[int, tuple[int, float, float]] = {}  # by column: its row and its bounds
        self._extra: list[
            tuple[int, int, float, float]
        ] = []  # the row, the row that defines it, and its bounds
        self._equations: list[int] = []
        for condition in model.component_data_objects(Complementarity, active=True, descend_into=Block):
            self._add_condition(condition)
        for constraint in model.component_data_objects(Constraint, active=True, descend_into=Block):
            if not constraint.equality:
                raise ValueError(
                    f"{constraint.name} is an inequality; put it into a Complementarity with its multiplier"
                )
            self._equations.append(self._add_row(constraint.body - value(constraint.upper), constraint))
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

    def _can_pair(self, side: _Side) -> bool:
        return _is_variable(side.body) and self._rows.columns.get(side.body) not in self._paired

    def _add_condition(self, condition: Any) -> None:
        sides = sorted(map(_side, condition._args), key=lambda side: (-side.limits, not self._can_pair(side)))
        (lower, body, upper, is_equation), other = sides
        if sides[0].limits + other.limits != 2:
            raise ValueError(f"{condition.name} must have exactly two finite bounds, or be an equation")
        if is_equation:
            self._equations.append(self._add_row(body, condition))
            if _is_variable(other.body) and not other.body.fixed:
                self._rows.column(other.body)
            return
        if _is_variable(body) and is_fixed(body):  # as for a numeraire, its condition is left out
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
        for k in np.flatnonzero(self.limits.lower > self.limits.upper).tolist():
            raise ValueError(f"the bounds of {self.variable_name(k)} leave it no value")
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
                [self.variable_name(k) for k in free[spare][:_SHOWN]] if len(free) > len(equations) else []
            )
            names = names or [self._owners[k].name for k in equations[unmatched][:_SHOWN]]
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
