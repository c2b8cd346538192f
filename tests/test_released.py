"""What users stored with an earlier release still opens.

data/version_1.pickle was written by da5c40b, data/version_3.pickle by 23093db, and data/version_4.pickle by
96d3854.
"""

import pickle
import pkgutil
from pathlib import Path

import numpy as np
import pytest

from htp_numba import solve


def test_version_1_pickles():
    old = pickle.loads(
        pickle.dumps(pickle.loads((Path(__file__).parent / "data/version_1.pickle").read_bytes()))
    )
    assert (old["result"].success, old["result"].x.tolist(), old["result"].stages) == (
        True,
        pytest.approx([2, 0]),
        (),
    )
    assert (old["infeasible"].status, old["infeasible"].certificate.tolist()) == ("infeasible", [1])
    assert (old["batch"][1].support.tolist(), old["batch"][1].stages) == ([1], ())
    assert len(old["htp"].history["gap"]) == old["htp"].nit
    np.testing.assert_allclose(solve(old["low_rank"], [-4, 1]).x, [2, 0])
    np.testing.assert_allclose(old["game"].row, [1 / 3, 2 / 3])
    np.testing.assert_allclose([old["portfolio"].weights, old["frontier"].weights[0]], 0.5)
    assert not any(old[name].proved_sparsest for name in ("result", "game"))
    assert not old["batch"][1].proved_sparsest
    assert old["problem"].x.tolist() == [1, 0, 0]


def test_version_3_pickles():
    old = pickle.loads((Path(__file__).parent / "data/version_3.pickle").read_bytes())
    assert [stage.name for stage in old["result"].stages] == ["chain"]
    assert (old["qp"].z.tolist(), old["fit"].support.tolist()) == (pytest.approx([1]), [2])
    assert not any(old[name].proved_sparsest for name in ("result", "qp", "fit"))
    assert old["conflict"].conflict.G.tolist() == [0]
    for name, n in ("dense", 2), ("sparse", 200), ("low_rank", 200):
        solver = old[name]
        np.testing.assert_allclose(solver.derivative() @ np.ones(n), -0.5)
        np.testing.assert_allclose(solver.solve(np.full(n, -3.0)).x, 1.5)


def test_version_4_pickles():
    old = pickle.loads((Path(__file__).parent / "data/version_4.pickle").read_bytes())
    found = [(old[name].proved_sparsest, old[name].fewest_possible) for name in ("proved", "open", "fit")]
    assert found == [(True, 2), (False, 0), (True, 1)]
    assert old["batch"].fewest_possible.tolist() == [row.fewest_possible for row in old["batch"]] == [2, 0]
    assert old["solver"].solve([-3, -3]).fewest_possible == 2


@pytest.mark.parametrize(
    "name",
    [
        "htp_numba._api.njit:CompiledResult",
        "htp_numba._api.njit:_solve",
        "htp_numba._compile.linking:LinkError",
        "htp_numba._core.box:Box",
        "htp_numba._matrix.dense:Dense",
    ],
)
def test_names_in_users_caches_are_where_they_were(name):
    found = pkgutil.resolve_name(name)
    assert f"{found.__module__}:{found.__name__}" == name


def test_cached_function_that_names_a_moved_module(run_python, tmp_path):
    """The first run writes the cache as 23093db did, when the link was in `_api.contact`."""
    (tmp_path / "stepper.py").write_text(
        "import numba, numpy as np, htp_numba\n"
        "@numba.njit(cache=True)\n"
        "def step(a):\n"
        "    return htp_numba.solve_contact(np.eye(2), np.array([-a, 0.0]), np.ones(1)).x[0]\n"
    )
    as_released = """
        from numba.core.types import float64
        from htp_numba._contact.call import _solve
        _solve.py_func.__module__ = "htp_numba._api.contact"
        from htp_numba._contact.call import _compile_solve_contact
        _compile_solve_contact.__globals__["__name__"] = "htp_numba._api.contact"
        import stepper
        stepper.step.compile((float64,))
    """
    run_python(as_released, PYTHONPATH=str(tmp_path))
    script = "import stepper; print(round(stepper.step(2.0), 6), sum(stepper.step.stats.cache_hits.values()))"
    assert run_python(script, PYTHONPATH=str(tmp_path)) == "2.0 1"
