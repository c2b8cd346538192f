"""One example of each kind of problem, which together reach every kernel."""

from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any

import numba
import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

from .. import games, problems
from .._api.htp import htp
from .._api.inputs import as_matrix
from .._api.solve import solve
from .._api.solve_many import solve_many
from .._api.solver import Solver
from .._api.threshold import half_threshold
from .._contact.call import solve_contact
from .._least_squares.call import solve_least_squares
from .._low_rank import LowRank
from .._matrix.base import SMALL_ORDER
from .._matrix.csr import from_scipy, scan_shares
from .._nonlinear.call import solve_nonlinear
from .._qp.call import solve_qp

Example = Callable[[], Any]
_MEDIUM = 150  # The chain takes a matrix of this order as it is stored.
_LARGE = SMALL_ORDER + 76  # The chain leaves a problem of this order to the route.
_MAX_ITERATIONS = 300  # enough for an example to reach its kernels


@cache
def examples() -> dict[str, list[Example]]:
    kinds = {
        "small": _small_examples,
        "general": _general_examples,
        "structured": _structured_examples,
        "fitting": _fitting_examples,
        "programs": _program_examples,
        "contact": _contact_examples,
    }
    return {name: list(kind()) for name, kind in kinds.items()}


def lcp_examples() -> list[Example]:
    """List the examples that reach all that `solve`, `Solver` and `solve_many` call from Python."""
    return [example for kind, listed in examples().items() if kind != "contact" for example in listed]


@cache
def storages() -> list[Any]:
    """Return one matrix in each of the forms that kernels are compiled for, the rare one first."""
    identity = np.eye(_MEDIUM)
    return [as_matrix(M, True).storage for M in (LowRank(identity), identity, sp.csr_array(identity))]


def _small_examples() -> Iterator[Example]:
    M, q = np.array([[1.0, 0, 1], [0, 1, 1], [1, 1, 2]]), np.array([-1.0, -1, -2])
    yield partial(solve, M, q)
    yield partial(solve, -M, q)
    yield partial(solve, [[0, 1], [0, -1]], [-2, 2], method="enumeration")
    yield partial(solve, [[0, 1], [0, 0]], [-1, 1e-20])
    yield partial(solve, [[1, 0, 0], [1, 0, 0], [0, 0, 0]], [-1, -2, -1e-20], method="lemke")
    yield partial(solve_many, M, [q, q])
    yield partial(solve_many, [M, M], [q, q])
    yield lambda: numba.njit(lambda M, q: solve(M, q).success)(M, q)
    yield partial(solve_nonlinear, lambda x: x**2 - 2, [1.0])
    yield partial(solve_nonlinear, lambda x: x**2 - 2, [1.0], jac_sparsity=[[1]])
    yield partial(solve, [[1, -1], [-1, 1]], [-1, -1])
    yield partial(
        solve, *problems.public_good(_MEDIUM, degree=2)[:2], sparsify="exact", max_iter=30 * _MAX_ITERATIONS
    )
    yield partial(half_threshold, 1.0, 1.0)
    yield partial(half_threshold, q, 1.0)
    yield partial(half_threshold, q, -q)
    yield partial(solve, M, q, nonzero_cost=[1, 1, 3])
    yield partial(games.all_equilibria, np.eye(3), np.eye(3))
    yield partial(games.nash_equilibrium, np.eye(3), 1 - np.eye(3))
    cyclic = np.array([[0.0, -1, 2], [1, 0, -1], [-2, 1, 0]])
    for is_searched in (False, True):
        yield partial(games.nash_equilibrium, cyclic, np.diag([0.1, 0.2, 0.3]) - cyclic, sparsify=is_searched)


def _general_examples() -> Iterator[Example]:
    rng = np.random.default_rng(0)
    for n in (_MEDIUM, _LARGE):
        low_rank, q, x = problems.psd(n, rank=30, nonzeros=10, factored=True)
        dense, tight = low_rank.toarray(), -(low_rank @ x)
        for M in (dense, sp.csr_array(dense), low_rank, aslinearoperator(dense)):
            yield partial(htp, M, q, history=True)
            yield partial(solve, M, tight, max_iter=10 * _MAX_ITERATIONS)
            yield partial(solve, M, q, x0=2 * x, upper=1e20)
            yield partial(
                solve, M, np.where(q > 0, 1e-20, q), lower=np.minimum(q, 0), max_iter=_MAX_ITERATIONS
            )
            yield partial(
                solve, M, tight + 1e-4 * rng.standard_normal(n), noise=1e-3, max_iter=10 * _MAX_ITERATIONS
            )
        yield partial(
            solve, aslinearoperator(np.eye(n) - 1 / n), np.r_[-1, 1, np.zeros(n - 2)], lower=-np.inf
        )
        for method in ("htp", "active_set", "interior_point", "lemke"):
            yield partial(solve, dense, tight, method=method, max_iter=_MAX_ITERATIONS)
        mixed = LowRank(*rng.standard_normal((2, n, _MEDIUM // 2)))
        for M in (mixed, mixed.toarray(), np.asfortranarray(mixed.toarray()), sp.csr_array(mixed.toarray())):
            yield partial(solve, M, -(mixed @ x), max_iter=20 * _MAX_ITERATIONS)
        game = sp.kron(sp.eye_array(n // 2), [[0, 1], [0, -1]], format="csr")
        yield partial(solve, game, np.tile([-2, 2], n // 2), max_iter=10 * _MAX_ITERATIONS)
        yield partial(solve, game, np.tile([-2, -1e-20], n // 2), max_iter=10 * _MAX_ITERATIONS)


def _structured_examples() -> Iterator[Example]:
    def line(n: int) -> Any:
        return sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n), format="csr")

    def differentiate(M: Any, q: Any) -> None:
        solver = Solver(M, upper=1)
        if solver.solve(q).success:
            solver.derivative()

    # No example reaches this kernel on a machine whose other cores are busy.
    yield partial(scan_shares, from_scipy(line(_MEDIUM)).storage, np.empty(_MEDIUM), 1)
    yield partial(solve, line(_MEDIUM)[:, ::-1], np.ones(_MEDIUM))  # its rows are not sorted
    beam = line(_MEDIUM) @ line(_MEDIUM)  # whose solution has rounding errors for zeros
    yield partial(solve, beam, -beam @ (np.arange(_MEDIUM) % 7 == 0), lower=-np.inf)
    damped = line(_MEDIUM) + sp.eye_array(_MEDIUM)
    yield partial(solve, damped, -damped @ np.r_[1e-10, np.ones(_MEDIUM - 1)])
    triangular = sp.csr_array(sp.triu(line(_LARGE) @ line(_LARGE)) - 2 * sp.eye_array(_LARGE))
    yield partial(solve, triangular, np.cos(np.arange(_LARGE)))
    pieces = sp.kron(sp.eye_array(_LARGE), [[1.0, 0, 1, 2], [0, 1, 1, 1]], format="csr")
    yield partial(solve, pieces.T @ pieces, pieces.T @ np.r_[-3, -2, np.zeros(2 * _LARGE - 2)])
    plane = sp.kronsum(line(40), line(40))
    space = sp.kronsum(sp.kronsum(line(36), line(36)), line(36))
    for M in (line(_MEDIUM), line(_LARGE), plane, plane + sp.eye_array(40**2), space):
        q = np.sin(np.linspace(1, 9, M.shape[0]))
        yield partial(solve, M, q)
        if M is not space:  # whose factorisation takes long
            yield partial(solve, M, np.minimum(q, 0), method="interior_point", max_iter=2)
        yield partial(differentiate, M, q)
        yield partial(
            solve, M, np.where(np.arange(len(q)) % 9, 1.0, -1.0), method="htp", max_iter=_MAX_ITERATIONS
        )


def _contact_examples() -> Iterator[Example]:
    rng = np.random.default_rng(0)
    H, mu = rng.standard_normal((_MEDIUM, 60)), np.full(_MEDIUM // 3, 0.5)
    W, q = H @ H.T, H @ rng.standard_normal(60)
    yield partial(solve_contact, W, q, mu, sparsify=True)
    yield partial(solve_contact, sp.csr_array(W), q, mu)
    yield lambda: numba.njit(lambda W, q, mu: solve_contact(W, q, mu).success)(W, q, mu)


def _fitting_examples() -> Iterator[Example]:
    rng = np.random.default_rng(0)
    A = rng.standard_normal((40, _MEDIUM))
    b = A[:, :12].sum(axis=1) + 1e-2 * rng.standard_normal(40)
    yield partial(solve_least_squares, A[:, :9], b)
    for given in (A, sp.csr_array(A), aslinearoperator(A)):
        yield partial(solve_least_squares, given, b)
        yield partial(solve_least_squares, given, b, noise=0.1)
        yield partial(solve_least_squares, given, b, max_nonzeros=2, lower=-np.inf)


def _program_examples() -> Iterator[Example]:
    rng = np.random.default_rng(0)
    for n in (10, _MEDIUM, _LARGE):
        G = sp.random_array((n, n), density=3 / n, rng=rng, format="csr")
        P, q = sp.csr_array(G.T @ G), rng.standard_normal(n)
        yield partial(solve_qp, P + sp.eye_array(n), q, G, 1, lb=-1, ub=1)
        yield partial(solve_qp, None, q, G, -1, lb=0)
        yield partial(
            solve_qp,
            None,
            0 * q,
            A=G[: n // 2],
            b=G[: n // 2].sum(axis=1),
            lb=0,
            sparsify=True,
            max_iter=_MAX_ITERATIONS,
        )
        yield partial(solve, P + sp.eye_array(n), q - 1, upper=1e3)
        M = sp.block_array([[P, G.T], [-G, None]], format="csr")
        yield partial(solve, M, np.r_[q, np.ones(n)], upper=9)
