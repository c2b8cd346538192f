"""Sparse solutions of linear complementarity problems: x >= 0, w = M x + q >= 0, x'w = 0.

>>> from htp_numba import solve
>>> solve([[2, 1], [1, 2]], [-4, 1]).x
array([2., 0.])
"""

from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING

from ._ahead.preload import preload
from ._api import njit as _njit  # noqa: F401 (it teaches Numba to call `solve`)
from ._api.htp import htp
from ._api.solve import solve
from ._api.solve_many import solve_many
from ._api.solver import Solver
from ._api.threshold import half_threshold
from ._contact.call import solve_contact
from ._least_squares.call import solve_least_squares
from ._low_rank import LowRank
from ._nonlinear.call import solve_nonlinear
from ._qp.call import solve_qp
from ._result import BatchResult, FitResult, HtpResult, QpResult, Result, Status

if TYPE_CHECKING:
    from . import games as games
    from . import plot as plot
    from . import portfolio as portfolio
    from . import problems as problems

__version__ = "0.1.0"
__all__ = [
    "BatchResult",
    "FitResult",
    "HtpResult",
    "LowRank",
    "QpResult",
    "Result",
    "Solver",
    "Status",
    "half_threshold",
    "htp",
    "preload",
    "solve",
    "solve_contact",
    "solve_least_squares",
    "solve_many",
    "solve_nonlinear",
    "solve_qp",
]


def __getattr__(name: str) -> ModuleType:
    if name in ("games", "plot", "portfolio", "problems"):
        return import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
