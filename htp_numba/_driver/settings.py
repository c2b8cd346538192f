"""The options of a call, as the driver reads them."""

from typing import NamedTuple

from .._core.knowledge import Knowledge
from .chain import Mode

_MODES = {"auto": Mode.BRIEF, "htp": Mode.HTP_ALONE}


class Settings(NamedTuple):
    method: str
    effort: float  # multiplies the work of the search for a sparser solution; 0 turns it off
    tol: float
    check_finite: bool
    verbose: bool
    goal: Knowledge  # at which the call ends, unless the search stops before
    mode: Mode | None  # of the chain; None if this method does not use it

    @classmethod
    def of(
        cls, method: str, effort: float, tol: float, check_finite: bool = False, verbose: bool = False
    ) -> "Settings":
        goal = Knowledge.SPARSEST if effort else Knowledge.INDEPENDENT
        return cls(method, effort, tol, check_finite, verbose, goal, _MODES.get(method))
