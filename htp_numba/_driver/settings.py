"""The options of a call, as the driver reads them."""

from typing import NamedTuple

from .._core.attempt import INDEPENDENT, SEARCHED
from .chain import CHAIN_COVERS


class Settings(NamedTuple):
    method: str
    effort: float  # multiplies the work of the search for a sparser solution; 0 turns it off
    tol: float
    check_finite: bool
    verbose: bool
    goal: int  # the knowledge at which the route ends
    covers: int  # that the chain gives Lemke's method; -1 if there is no chain

    @classmethod
    def of(
        cls, method: str, effort: float, tol: float, check_finite: bool = False, verbose: bool = False
    ) -> "Settings":
        covers = {"auto": CHAIN_COVERS, "htp": 0}.get(method, -1)
        return cls(method, effort, tol, check_finite, verbose, SEARCHED if effort else INDEPENDENT, covers)
