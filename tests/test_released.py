"""What users stored with an earlier release still opens. data/version_1.pickle was written by da5c40b."""

import pickle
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
    assert old["problem"].x.tolist() == [1, 0, 0]
