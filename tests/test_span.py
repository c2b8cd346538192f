import numpy as np
import pytest

from htp_numba._stages.span import span_of


@pytest.mark.parametrize(("rows", "columns", "rank"), [(5, 3, 0), (30, 50, 30), (60, 40, 12), (700, 300, 25)])
def test_span_is_orthonormal_and_reveals_the_rank(rows, columns, rank):
    rng = np.random.default_rng(0)
    A = rng.normal(size=(rows, rank)) * np.logspace(0, -7, rank) @ rng.normal(size=(rank, columns))
    basis, triangle, order = span_of(A)
    np.testing.assert_allclose(basis.T @ basis, np.eye(rank), atol=1e-13)
    np.testing.assert_allclose(basis @ triangle, A[:, order], atol=1e-12)
    assert not np.tril(triangle, -1).any()
