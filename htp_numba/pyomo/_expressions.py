"""Pyomo's expressions as a function of one vector, with its exact sparse Jacobian.

The linear terms form a matrix. The other terms form trees, whose nodes are evaluated in groups of one
operation and one depth. A pass from the roots back to the leaves gives all derivatives. No code is generated.
"""

from collections import defaultdict
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from pyomo.common.collections import ComponentMap
from pyomo.core import expr as nodes
from pyomo.core.expr.visitor import StreamBasedExpressionVisitor
from pyomo.environ import value
from pyomo.repn import generate_standard_repn

from .._compile import Floats


class _Operation(NamedTuple):
    apply: Callable[..., Any]
    slopes: Callable[..., tuple[Any, ...]]  # of the result and the operands


_OPERATIONS = {
    "sum": _Operation(np.add, lambda r, a, b: (1.0, 1.0)),
    "product": _Operation(np.multiply, lambda r, a, b: (b, a)),
    "division": _Operation(np.divide, lambda r, a, b: (1 / b, -r / b)),
    "power": _Operation(
        np.power,
        lambda r, a, b: (np.where(b == 0, 0.0, b * a ** (b - 1)), np.where(r == 0, 0.0, r * np.log(a))),
    ),
    "negation": _Operation(np.negative, lambda r, a: (-1.0,)),
    "abs": _Operation(np.abs, lambda r, a: (np.copysign(1.0, a),)),
    "exp": _Operation(np.exp, lambda r, a: (r,)),
    "log": _Operation(np.log, lambda r, a: (1 / a,)),
    "log10": _Operation(np.log10, lambda r, a: (1 / (a * np.log(10)),)),
    "sqrt": _Operation(np.sqrt, lambda r, a: (0.5 / r,)),
    "sin": _Operation(np.sin, lambda r, a: (np.cos(a),)),
    "cos": _Operation(np.cos, lambda r, a: (-np.sin(a),)),
    "tan": _Operation(np.tan, lambda r, a: (1 + r * r,)),
    "asin": _Operation(np.arcsin, lambda r, a: (1 / np.sqrt(1 - a * a),)),
    "acos": _Operation(np.arccos, lambda r, a: (-1 / np.sqrt(1 - a * a),)),
    "atan": _Operation(np.arctan, lambda r, a: (1 / (1 + a * a),)),
    "sinh": _Operation(np.sinh, lambda r, a: (np.cosh(a),)),
    "cosh": _Operation(np.cosh, lambda r, a: (np.sinh(a),)),
    "tanh": _Operation(np.tanh, lambda r, a: (1 - r * r,)),
    "asinh": _Operation(np.arcsinh, lambda r, a: (1 / np.hypot(a, 1),)),
    "acosh": _Operation(np.arccosh, lambda r, a: (1 / np.sqrt(a * a - 1),)),
    "atanh": _Operation(np.arctanh, lambda r, a: (1 / (1 - a * a),)),
}
_BY_CLASS = {
    nodes.ProductExpression: "product",
    nodes.DivisionExpression: "division",
    nodes.PowExpression: "power",
    nodes.NegationExpression: "negation",
}


class Rows(StreamBasedExpressionVisitor):
    """Collects expressions, one for each row, and numbers their variables."""

    def __init__(self) -> None:
        super().__init__()
        self.columns: Any = ComponentMap()
        self.constants: list[float] = []
        self.linear: list[tuple[int, int, float]] = []  # row, column, coefficient
        self.roots: list[tuple[int, int]] = []  # row, node
        self.leaves: list[tuple[int, int, int]] = []  # row, column, node
        self.values: list[float] = []  # of the nodes that are constant
        self.groups: dict[tuple[int, str], list[tuple[int, ...]]] = defaultdict(list)  # node, operands
        self._depths: list[int] = []

    def column(self, variable: Any) -> int:
        return int(self.columns.setdefault(variable, len(self.columns)))

    def add(self, expression: Any, owner: Any) -> int:
        """Add an expression as a new row, and return the number of that row."""
        row = len(self.constants)
        try:
            parts = generate_standard_repn(expression, quadratic=False)
            if parts.nonlinear_expr is not None:
                self.roots.append((row, self.walk_expression(parts.nonlinear_expr)))
        except (ValueError, ArithmeticError) as error:
            raise ValueError(f"{owner.name} cannot be used: {error}") from error
        terms = zip(parts.linear_vars, parts.linear_coefs, strict=True)
        self.linear += [(row, self.column(variable), float(factor)) for variable, factor in terms]
        self.constants.append(float(parts.constant))
        return row

    def _node(self, constant: float = 0.0, operation: str = "", *operands: int) -> int:
        node, depth = len(self.values), 1 + max((self._depths[k] for k in operands), default=-1)
        self.values.append(constant)
        self._depths.append(depth)
        if operation:
            self.groups[depth, operation].append((node, *operands))
        return node

    def initializeWalker(self, expression: Any) -> tuple[bool, int | None]:
        return self.beforeChild(None, expression, 0)

    def beforeChild(self, _parent: Any, child: Any, _index: int) -> tuple[bool, int | None]:
        if not hasattr(child, "is_potentially_variable") or not child.is_potentially_variable():
            return False, self._node(float(value(child)))
        if child.is_expression_type():
            return True, None
        if child.fixed:
            return False, self._node(float(value(child)))
        self.leaves.append((len(self.constants), self.column(child), node := self._node()))
        return False, node

    def exitNode(self, expression: Any, operands: list[int]) -> int:
        if expression.is_named_expression_type():
            return operands[0]
        if isinstance(expression, nodes.SumExpression):
            while len(operands) > 1:  # in pairs, which keeps the tree shallow
                pairs = zip(operands[::2], operands[1::2], strict=False)
                operands = [self._node(0.0, "sum", *pair) for pair in pairs] + operands[
                    len(operands) // 2 * 2 :
                ]
            return operands[0] if operands else self._node()
        is_function = isinstance(expression, nodes.UnaryFunctionExpression)
        by_class = next((name for kind, name in _BY_CLASS.items() if isinstance(expression, kind)), None)
        if (operation := expression.getname() if is_function else by_class) not in _OPERATIONS:
            raise ValueError(f"the function {expression.getname()} is not supported")
        return self._node(0.0, operation, *operands)


class Function:
    """The collected rows, for n variables."""

    def __init__(self, rows: Rows, n: int) -> None:
        self.constants, self.shape = np.array(rows.constants), (len(rows.constants), n)
        self._values = np.array(rows.values)
        *places, factors = np.array(rows.linear).reshape(-1, 3).T
        self.linear = sp.csr_array((factors, np.array(places, np.intp)), self.shape)
        self._roots = np.array(rows.roots, np.intp).reshape(-1, 2).T
        self._leaves = np.array(rows.leaves, np.intp).reshape(-1, 3).T
        self._groups = [(_OPERATIONS[key[1]], np.array(rows.groups[key]).T) for key in sorted(rows.groups)]
        self.is_linear = not rows.roots

    def pattern(self) -> Any:
        return abs(self.linear) + sp.csr_array((np.ones(self._leaves.shape[1]), self._leaves[:2]), self.shape)

    def _evaluated(self, x: Floats) -> Floats:
        values = self._values.copy()
        values[self._leaves[2]] = x[self._leaves[1]]
        for operation, (results, *operands) in self._groups:
            values[results] = operation.apply(*values[operands,])
        return values

    def __call__(self, x: Floats) -> Floats:
        w = self.linear @ x + self.constants
        w[self._roots[0]] += self._evaluated(x)[self._roots[1]]
        return w

    def jacobian(self, x: Floats) -> Any:
        values, effects = self._evaluated(x), np.zeros(len(self._values))
        effects[self._roots[1]] = 1.0
        for operation, (results, *operands) in reversed(self._groups):
            for operand, slope in zip(
                operands, operation.slopes(values[results], *values[operands,]), strict=True
            ):
                effects[operand] = effects[results] * slope
        return self.linear + sp.csr_array((effects[self._leaves[2]], self._leaves[:2]), self.shape)
