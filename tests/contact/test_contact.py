import numba
import numpy as np
import pytest
import scipy.sparse as sp

from htp_numba import solve_contact


def obeys_the_laws(W, q, mu, x, tol=1e-7):
    r, u = x.reshape(len(mu), -1), (W @ x + q).reshape(len(mu), -1)
    r, u = r / (np.abs(r).max() or 1), u / np.abs(q).max()
    friction, speed = (np.linalg.norm(v[:, 1:], axis=1) for v in (r, u))
    is_opposed = np.abs((r[:, 1:] * u[:, 1:]).sum(axis=1) + mu * r[:, 0] * speed) < tol
    is_open_or_closed = (u[:, 0] > -tol) & ((r[:, 0] == 0) | (u[:, 0] < tol))
    return bool((is_opposed & is_open_or_closed & (friction <= mu * r[:, 0] * (1 + 1e-12))).all())


def bodies(contacts, dimension=3, freedom=0.6, seed=0):
    """More constraints than degrees of freedom, so that W is singular."""
    rng, n = np.random.default_rng(seed), contacts * dimension
    columns = (np.arange(n)[:, None] // dimension * dimension * freedom).astype(int) + np.arange(8)
    H = sp.csr_array((rng.normal(size=8 * n), (np.repeat(np.arange(n), 8), columns.ravel())))
    return (
        sp.csr_array(H @ H.T),
        H @ rng.normal(size=H.shape[1]),
        rng.uniform(0.1, 0.6, contacts) * (np.arange(contacts) % 7 > 0),
    )


@pytest.mark.parametrize("heading", [0, 0.4, np.pi / 4, 3])
@pytest.mark.parametrize("slope", [0.3, 0.9])
def test_block_on_a_slope_turned_about_the_normal(slope, heading):
    downhill = np.array([np.cos(heading), np.sin(heading)])
    result = solve_contact(np.eye(3) / 2, np.r_[-np.cos(slope), np.sin(slope) * downhill], [0.5])
    np.testing.assert_allclose(
        result.w[1:], max(0, np.sin(slope) - 0.5 * np.cos(slope)) * downhill, atol=1e-9
    )
    assert result.x[0] == pytest.approx(2 * np.cos(slope))


@pytest.mark.parametrize(
    "store", [sp.csr_array, sp.coo_matrix, lambda W: W.toarray(), lambda W: W.toarray("F")]
)
@pytest.mark.parametrize(("contacts", "dimension"), [(3, 2), (8, 3), (90, 2), (300, 3)])
def test_singular_problems(store, contacts, dimension):
    W, q, mu = bodies(contacts, dimension)
    result = solve_contact(store(W), q, mu)
    assert result.success
    assert obeys_the_laws(W, q, mu, result.x)
    np.testing.assert_allclose(result.w, W @ result.x + q, atol=1e-10)


@pytest.mark.parametrize(("masses", "speeds"), [(1e-9, 1), (1e4, 1), (1, 1e-9), (1, 1e9)])
def test_in_other_units(masses, speeds):
    W, q, mu = bodies(40)
    result = solve_contact(W / masses, speeds * q, mu)
    assert result.success
    assert obeys_the_laws(W / masses, speeds * q, mu, result.x)


def test_problem_without_a_solution_is_no_success():
    W = np.kron([[1, -1], [-1, 1]], np.eye(3))
    assert solve_contact(W, [-1, 0, 0, -1, 0, 0], [0.3, 0.3]).status == "stalled"


def test_warm_start_saves_work():
    W, q, mu = bodies(100)
    cold = solve_contact(W, q, mu)
    assert solve_contact(W, q, mu, x0=cold.x).nit == 0
    assert solve_contact(W, q * (1 + 1e-6), mu, x0=cold.x).nit < cold.nit


def test_table_needs_only_some_of_its_legs():
    angles = np.arange(12) * np.pi / 6
    H = np.vstack(
        [
            [[0, 0, 1, b, -a, 0], [1, 0, 0, 0, 0, -b], [0, 1, 0, 0, 0, a]]
            for a, b in zip(np.cos(angles), np.sin(angles), strict=True)
        ]
    )
    W, q, mu = H @ H.T, H @ [0.1, 0, -1, 0.1, 0, 0], np.full(12, 0.5)
    plain, sparse = (solve_contact(W, q, mu, sparsify=choice).x for choice in (False, True))
    assert obeys_the_laws(W, q, mu, sparse)
    assert np.count_nonzero(sparse[::3]) <= 4 < np.count_nonzero(plain[::3])


def test_limits_and_reports(capsys):
    problem = bodies(100)
    assert solve_contact(*problem, max_iter=3).status == "max_iter"
    assert solve_contact(*problem, time_limit=0).status == "time_limit"
    assert capsys.readouterr() == ("", "")
    solve_contact(*problem, verbose=True)
    assert "newton" in capsys.readouterr().out


def test_inside_njit():
    step = numba.njit(lambda W, q, mu, x0: solve_contact(W, q, mu, x0=x0, tol=1e-10))
    W, q, mu = bodies(30)
    result = step(W.toarray(), q, mu, 0 * q)
    assert result.success
    assert obeys_the_laws(W, q, mu, result.x)
    assert step(W.toarray(), q * np.nan, mu, 0 * q).status == "non_finite"
    with pytest.raises(ValueError, match="mu must be finite and not negative"):
        step(W.toarray(), q, -mu, 0 * q)


@pytest.mark.parametrize(
    ("W", "q", "mu", "message"),
    [
        (np.eye(3), [1, 2], [1], "q must be a vector of length 3"),
        (np.eye(3), [1, 2, 3], [1, 1], "mu has 2 entries and W has 3 rows"),
        (np.eye(3), [1, 2, 3], [-1], "mu must not be negative"),
        (np.eye(3), [1, 2, 3], [np.nan], "mu must be finite"),
        (np.eye(3) * np.nan, [1, 2, 3], [1], "W must be finite"),
        (np.ones((3, 2)), [1, 2, 3], [1], "W must be a square"),
    ],
)
def test_bad_input_is_named(W, q, mu, message):
    with pytest.raises(ValueError, match=message):
        solve_contact(W, q, mu)
