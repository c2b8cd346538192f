import numpy as np
import pytest
from matplotlib.figure import Figure

from htp_numba import htp, plot, problems, solve


def curves(ax):
    return {line.get_label(): line.get_xydata() for line in ax.lines}


def test_convergence_draws_the_history():
    result = htp(*problems.z_matrix(50)[:2], history=True)
    drawn = curves(plot.convergence(result, ax=Figure().subplots()))
    np.testing.assert_array_equal(drawn["residual"][:, 1], result.history["residual"])
    with pytest.raises(ValueError, match="history=True"):
        plot.convergence(solve([[1]], [-1]))


def test_support_against_w_or_a_known_solution():
    result = solve(np.eye(3), [-2, 4, 0])
    drawn = curves(plot.support(result))
    assert (drawn["x"].tolist(), drawn["w"].tolist()) == ([[0, 1]], [[1, -1]])
    assert curves(plot.support(result, [2, 0, 3]))["known"].tolist() == [[0, 2], [2, 3]]
