"""Best-subset regression for scikit-learn, by the search of `solve_least_squares`."""

try:
    from sklearn.utils.validation import validate_data  # noqa: F401
except ImportError as error:
    raise ImportError(
        'htp_numba.sklearn needs scikit-learn 1.6 or later: pip install ".[sklearn]"'
    ) from error

from ._cross_validated import SparseRegressorCV
from ._regressor import SparseRegressor

__all__ = ["SparseRegressor", "SparseRegressorCV"]
SparseRegressor.__module__ = SparseRegressorCV.__module__ = __name__  # which pickles store
