import numpy as np
import pytest
from scipy.linalg import block_diag

from htp_numba import problems, solve

from .. import families

STAGES = {
    "htp": families.membrane(50),
    "active_set": families.definite(200)[:2],
    "interior_point": families.mostly_skew(320),
    "lemke": families.mostly_skew(60),
    "lemke_howson": families.game(30, 30),
    "enumeration": families.mostly_skew(20),
}


@pytest.mark.parametrize("method", STAGES)
@pytest.mark.parametrize("limit", [{"max_iter": 2}, {"time_limit": 0}])
def test_limits_stop_every_stage(method, limit):
    M, q = STAGES[method]
    result = solve(M, q, method=method, **limit)
    assert (result.status, result.success) == (next(iter(limit)), False)
    assert result.nit <= 2
    assert result.x.shape == q.shape
    assert np.isfinite(result.x).all()


def test_interrupted_work_is_kept():
    M, q = families.membrane(80)
    residuals = [solve(M, q, method="htp", max_iter=limit).residual for limit in (0, 40, 150)]
    assert residuals[0] > residuals[1] > residuals[2] > 1e-9


@pytest.mark.parametrize("method", STAGES)
def test_progress_names_the_stage_and_is_silent_unless_asked(method, capfd):
    solve(*STAGES[method], method=method)
    assert capfd.readouterr() == ("", "")
    solve(*STAGES[method], method=method, progress=True)
    assert f"{method}:" in capfd.readouterr().err


def test_start_that_cannot_be_mended_is_kept_under_a_limit():
    M, q, x = problems.psd(300, nonzeros=60)
    assert solve(M, q, x0=0.5 * x, max_iter=0).stages[0].nonzeros == 60


def gaussian_blocks(count, order):
    M = block_diag(*np.random.default_rng(0).standard_normal((count, order, order)))
    return M, -M.sum(axis=1)


@pytest.mark.parametrize("upper", [50, np.inf])
def test_chain_leaves_a_long_search_of_parts_to_stages_that_watch_the_clock(upper):
    M, q = gaussian_blocks(42, 24)
    result = solve(M, q, x0=np.ones(len(q)), upper=upper, sparsify="thorough", max_iter=200_000)
    chain, *later = result.stages
    assert (result.success, chain.name, later[-1].name) == (True, "chain", "enumeration")
    assert chain.iterations < sum(stage.iterations for stage in later)
    assert later[-1].nonzeros < chain.nonzeros


def test_default_search_reaches_the_last_of_many_parts():
    M, q = gaussian_blocks(42, 24)
    x = solve(M, q, x0=np.ones(len(q))).x
    assert (np.count_nonzero(x.reshape(42, 24), axis=1) < 24).sum() >= 38


def test_no_stage_starts_after_the_time_limit():
    result = solve(*families.membrane(50), time_limit=0)
    assert (result.status, result.stages) == ("time_limit", ())


def test_start_that_solves_is_kept_when_no_time_is_left():
    M, q = families.membrane(50)
    assert solve(M, q, x0=solve(M, q).x, time_limit=0).success
