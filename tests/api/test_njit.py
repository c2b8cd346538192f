"""`solve` inside compiled code."""

import numba
import numpy as np
import pytest
from numba.core.errors import TypingError

from htp_numba import solve

from .. import families
from ..oracles import is_boxed_solution, is_solution


@numba.njit
def with_options(M, q, lower, upper, x0, tol, max_iter, sparsify):
    return solve(M, q, lower=lower, upper=upper, x0=x0, tol=tol, max_iter=max_iter, sparsify=sparsify)


def compiled(M, q, lower=0.0, upper=np.inf, x0=0.0, tol=1e-9, max_iter=10**6, sparsify=True):
    M, zeros = np.array(M, float, order="C"), np.zeros(len(q))
    return with_options(M, q + zeros, lower + zeros, upper + zeros, x0 + zeros, tol, max_iter, sparsify)


@pytest.mark.parametrize(
    "problem",
    [families.friction(8), families.friction(60), families.definite(1100), families.mostly_skew(80)],
)
def test_gives_what_python_gives(problem):
    M, q = problem[:2]
    result, expected = compiled(M, q), solve(M, q)
    assert (result.success, result.status) == (True, "solved")
    assert is_solution(M, q, result.x)
    np.testing.assert_allclose([result.x, result.w], [expected.x, expected.w], atol=1e-9)


def test_options():
    M, q, lower, upper, x = families.boxed(families.definite(30)[0])
    assert is_boxed_solution(M, q, lower, upper, compiled(M, q, lower, upper).x)
    assert compiled(M, q, lower, upper, x0=x).nit == 1
    assert compiled(M, q, lower, upper, max_iter=2).status == "max_iter"
    problems = [families.many_solutions(20, 8, 4, seed)[:2] for seed in range(10)]
    searched, first = (
        sum(np.count_nonzero(compiled(*p, sparsify=s).x) for p in problems) for s in (True, False)
    )
    assert searched == 40 < first


def test_failures_are_no_success():
    assert compiled(-np.eye(3), -np.ones(3))[2:4] == (False, "no_solution")
    assert compiled(-np.eye(70) - 1, -np.ones(70))[2:4] == (False, "stalled")
    assert compiled([[np.nan]], [-1.0])[2:4] == (False, "non_finite")
    assert compiled([[0, 0], [0, 2]], [-1e-17, -1]).x.tolist() == [0, 0.5]


@pytest.mark.parametrize(
    ("M", "options", "message"),
    [
        (np.eye(3), {}, "one entry for each row"),
        (np.ones((2, 3)), {}, "square"),
        (np.eye(2), {"upper": -1}, "lower must not"),
        (np.eye(2), {"tol": 0.0}, "tol"),
        (np.eye(2), {"x0": np.nan}, "x0"),
    ],
)
def test_bad_input_is_named(M, options, message):
    with pytest.raises(ValueError, match=message):
        compiled(M, -np.ones(2), **options)


def test_caller_s_own_cache(run_python, tmp_path):
    compiled(np.eye(2), [-1.0, 1])
    (tmp_path / "stepper.py").write_text(
        "import numba, htp_numba\n"
        "@numba.njit(cache=True)\n"
        "def step(M, q):\n"
        "    return htp_numba.solve(M, q, x0=None, lower=-1).x\n"
    )
    script = """
        import numpy as np, stepper
        x = stepper.step(np.eye(2, order="F"), np.array([-1, 3]))
        print(x, sum(stepper.step.stats.cache_hits.values()))
    """
    runs = [run_python(script, PYTHONPATH=str(tmp_path), PYTHONWARNINGS="error") for _ in range(2)]
    assert runs == ["[ 1. -1.] 0", "[ 1. -1.] 1"]


def test_cached_callers_of_cached_callers(run_python, tmp_path):
    step = "def step(a):\n    return htp_numba.solve(np.eye(1), np.full(1, -a)).x[0]\n"
    head = "import numba, numpy as np, htp_numba\n"
    (tmp_path / "inner.py").write_text(f"{head}@numba.njit(cache=True)\n{step}")
    (tmp_path / "callback.py").write_text(f"{head}@numba.cfunc('float64(float64)', cache=True)\n{step}")
    outer = "import numba, inner\n@numba.njit(cache=True)\ndef run(a):\n    return inner.step(a)\n"
    script = "import outer, callback; print(outer.run(2.0), callback.step.ctypes(3.0))"
    for text in outer, outer + "# edited\n", None:
        if text:
            (tmp_path / "outer.py").write_text(text)
        assert run_python(script, PYTHONPATH=str(tmp_path)) == "2.0 3.0"


def test_wrong_type_is_named():
    with pytest.raises(TypingError, match="M must be a 2-D NumPy array"):
        numba.njit(lambda q: solve(q, q))(np.ones(2))


def test_inside_prange_with_defaults_and_other_dtypes():
    @numba.njit(parallel=True)
    def all_of(stack, Q):
        X = np.empty(Q.shape)
        for k in numba.prange(len(Q)):
            X[k] = solve(stack[k], Q[k]).x
        return X

    stack, Q = (
        np.array(part, np.float32)
        for part in zip(*(families.friction(5, seed) for seed in range(200)), strict=True)
    )
    for M, q, x in zip(stack.astype(float), Q.astype(float), all_of(stack, Q), strict=True):
        assert is_solution(M, q, x)
