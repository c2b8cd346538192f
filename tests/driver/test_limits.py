import numpy as np
import pytest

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
