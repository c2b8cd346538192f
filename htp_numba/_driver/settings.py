"""The options of a call, as the driver reads them."""

from typing import NamedTuple

from .._compile import Floats
from .._core.knowledge import Knowledge, Stop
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
    is_exact: bool  # whether a proof is wanted
    first_effort: float  # A thorough search begins as the default one does, so that it is never denser.
    final_stops: tuple[Stop, ...]  # after which nothing more is tried
    costs: Floats | None = None  # what each variable adds to the count if it is nonzero

    @classmethod
    def of(
        cls,
        method: str,
        effort: float,
        tol: float,
        check_finite: bool = False,
        verbose: bool = False,
        is_exact: bool = False,
    ) -> "Settings":
        goal = Knowledge.SPARSEST if effort else Knowledge.INDEPENDENT
        stops: tuple[Stop, ...] = (
            () if is_exact else (Stop.SETTLED, Stop.STEPPED, Stop.INHERITED, Stop.IN_DOUBT)
        )
        stops += (Stop.NODE_LIMIT,) * (effort <= 1)
        mode = _MODES.get(method)
        return cls(method, effort, tol, check_finite, verbose, goal, mode, is_exact, min(effort, 1.0), stops)
