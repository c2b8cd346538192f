"""The arguments of `solve_qp`. Compiled code finds their faults, and slower checks name the cause."""

from typing import Any, NoReturn

import numpy as np
import scipy.sparse as sp

from .._api.inputs import checked_matrix
from .._arrays import as_vector, real_array, require_finite
from .._compile import Floats
from .._core.box import require_ordered
from .._labels import aligned, aligned_matrix, aligned_vector, first_names, labels_of
from .._low_rank import LowRank
from .._result import QpResult
from .assembly import Block, Verdict, block_of, no_entries
from .program import Program

_NONE, _BELOW, _ABOVE = np.empty(0), np.full(1, -np.inf), np.full(1, np.inf)
_WRITTEN_OUT_ORDER = 5000  # A LowRank P of higher order is not written out.

_SUM_ROUNDINGS = 16  # An entry that is a long sum is off by about this multiple of its type's eps.


def as_program(
    P: Any, q: Any, G: Any, h: Any, A: Any, b: Any, lb: Any, ub: Any, h_lower: Any, x0: Any, costs: Any = None
) -> tuple[Program, Floats | None, Any, Any]:
    """Return the program, a factor U, and x0 and the costs of nonzeros in the order of x.

    The whole P is the program's P plus U U', if there is a U.
    """
    if hasattr(P, "_labels") or any(hasattr(value, "iloc") for value in (P, q, G, A)):
        P, labels = aligned_matrix(P)
        labels = labels or first_names(*(labels_of(v)[-1] for v in (q, G, A) if labels_of(v)))
        h, h_lower = (
            aligned_vector(v, name, _rows(G), "G's rows") for v, name in ((h, "h"), (h_lower, "h_lower"))
        )
        b, vectors = (
            aligned_vector(b, "b", _rows(A), "A's rows"),
            {"q": q, "lb": lb, "ub": ub, "x0": x0, "nonzero_cost": costs},
        )
        q, lb, ub, x0, costs = (
            aligned_vector(v, name, labels, "the variables") for name, v in vectors.items()
        )
        G, A = (
            aligned(v, name, [None, labels][-np.ndim(v) :], "the variables")
            for v, name in ((G, "G"), (A, "A"))
        )
    q, factor = real_array(q, "q"), None
    if isinstance(P, LowRank):
        P, factor = _split(P)
    objective = no_entries(q.size, q.size) if P is None else _block(_without_rounding(P), "P")
    if (n := objective.rows) != objective.columns or not n:
        raise ValueError(f"P must be square and not empty, but has shape {(n, objective.columns)}")
    G = _constraints(G, "G", n, h is not None or h_lower is not None, "h")
    A = _constraints(A, "A", n, b is not None, "b")
    program = Program(
        objective,
        as_vector(q, "q", n, check_finite=False),
        G,
        _vector(np.inf if h is None else h, "h", G.rows),
        _NONE if h_lower is None else _vector(h_lower, "h_lower", G.rows),
        A,
        _NONE if b is None else _vector(b, "b", A.rows),
        _BELOW if lb is None else _vector(lb, "lb", n),
        _ABOVE if ub is None else _vector(ub, "ub", n),
    )
    return program, factor, x0, costs


def _without_rounding(P: Any) -> Any:
    """Make a P of low precision symmetric, if it is so up to its own rounding."""
    kind = getattr(P, "dtype", None)
    if kind not in (np.float32, np.float16) or P.ndim != 2 or P.shape[0] != P.shape[1]:
        return P
    array = checked_matrix(P, "P")
    roots, gaps = np.sqrt(np.abs(array.diagonal())), sp.coo_array(array - array.T)
    allowed = _SUM_ROUNDINGS * np.finfo(kind).eps * roots[gaps.row] * roots[gaps.col]
    return (array + array.T) / 2 if (np.abs(gaps.data) <= allowed).all() else array


def _rows(matrix: Any) -> Any:
    return axes[0] if len(axes := labels_of(matrix)) == 2 else None


def _vector(value: Any, name: str, n: int) -> Floats:
    array = real_array(value, name)
    return np.full(n, array) if array.ndim == 0 else as_vector(array, name, n, check_finite=False)


def _block(value: Any, name: str) -> Block:
    if type(value) is not np.ndarray and sp.issparse(value):
        is_ready = value.format in ("csr", "csc") and value.dtype == float and value.ndim == 2
        is_ready = is_ready and value.indices.dtype == value.indptr.dtype == np.int32
        return block_of(value if is_ready else checked_matrix(value.reshape(-1, value.shape[-1]), name))
    array = real_array(value, name)
    if array.ndim > 2:
        raise ValueError(f"{name} must be a 2-D matrix, but has shape {array.shape}")
    return block_of(array if array.ndim == 2 else array.reshape(1, -1))


def _constraints(matrix: Any, name: str, n: int, has_sides: bool, sides: str) -> Block:
    if (matrix is not None) != has_sides:
        raise ValueError(f"{name} and {sides} must be given together")
    block = no_entries(0, n) if matrix is None else _block(matrix, name)
    if block.columns != n and block.rows * block.columns:
        raise ValueError(f"{name} must have {n} columns, one for each variable, but has {block.columns}")
    return block if block.columns == n else no_entries(0, n)


def raise_for_fault(program: Program, verdict: Verdict) -> NoReturn:
    for name in "PGA":
        try:
            array = getattr(program, name).to_scipy()
        except ValueError as error:
            raise ValueError(f"{name} has corrupt indices: {error}") from error
        checked_matrix(array, name)
    if verdict == Verdict.ASYMMETRIC:
        P = program.P.to_scipy()
        is_triangle = not (sp.tril(P, -1).count_nonzero() and sp.triu(P, 1).count_nonzero())
        advice = "P + P.T with the diagonal halved" if is_triangle else "(P + P.T) / 2"
        raise ValueError(f"P {'has only one triangle' if is_triangle else 'is not symmetric'}; pass {advice}")
    require_finite(program.q, "q")
    require_finite(program.b, "b")
    h_lower = program.h_lower if len(program.h_lower) else _BELOW
    for limits, names in ((program.lb, program.ub), ("lb", "ub")), ((h_lower, program.h), ("h_lower", "h")):
        lower, upper = np.broadcast_arrays(*limits)
        require_ordered(lower, upper, *names)
    raise AssertionError("the compiled checks found a fault that has no name")


def _split(P: LowRank) -> tuple[Any, Floats | None]:
    require_finite(P.U, "P's factor U")
    if np.array_equal(P.U, P.V) and (P.diag >= 0).all():
        return sp.diags_array(P.diag, format="csr"), P.U
    if len(P.U) > _WRITTEN_OUT_ORDER:
        raise ValueError("a large LowRank P must be LowRank(U, diag=d) with d >= 0")
    return P.toarray(), None


def with_factors(program: Program, U: Floats, start: Floats | None) -> tuple[Program, Floats | None]:
    """The same program with further variables t = U'x, which cost t't / 2."""
    (n, rank), (P, q, G, h, h_lower, A, b, lb, ub) = U.shape, program
    identity, zeros = sp.eye_array(rank), np.zeros(rank)
    blocks = (
        sp.block_diag([P.to_scipy(), identity]),
        sp.hstack([G.to_scipy(), sp.csr_array((G.rows, rank))]),
        sp.block_array([[A.to_scipy(), None], [sp.csr_array(U.T), -identity]]),
    )
    P, G, A = (block_of(sp.csr_array(block)) for block in blocks)
    lb, ub = (np.r_[np.broadcast_to(bound, n), zeros + end] for bound, end in ((lb, -np.inf), (ub, np.inf)))
    if start is not None:
        start = np.r_[start[:n], start[:n] @ U, start[n:], start[:n] @ U]
    return Program(P, np.r_[q, zeros], G, h, h_lower, A, np.r_[b, zeros], lb, ub), start


def without_factors(result: QpResult, program: Program) -> QpResult:
    n, m = len(program.q), len(program.b)
    result.x, result.w, result.z_box, result.y = result.x[:n], result.w[:n], result.z_box[:n], result.y[:m]
    if result.direction is not None:
        result.direction = result.direction[:n]
    if result.certificate is not None:
        result.certificate = np.r_[result.z, result.y, result.z_box]
    return result
