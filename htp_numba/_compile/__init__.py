"""How code is compiled, cached and spread over threads."""

from .clock import announcing, off_the_clock, solving_time
from .codes import Code
from .decorators import helper, kernel, link, parallel_kernel, primitive, threaded
from .extremes import as_key, from_key, largest_magnitude
from .gate import USES_PRIVATE_PARTS
from .threads import CHUNK, PARALLEL_COST, share, usable_threads
from .types import Flags, Floats, Indices, Kernel, flag, intp, read_only, record

__all__ = [
    "CHUNK",
    "PARALLEL_COST",
    "USES_PRIVATE_PARTS",
    "Code",
    "Flags",
    "Floats",
    "Indices",
    "Kernel",
    "announcing",
    "as_key",
    "flag",
    "from_key",
    "helper",
    "intp",
    "kernel",
    "largest_magnitude",
    "link",
    "off_the_clock",
    "parallel_kernel",
    "primitive",
    "read_only",
    "record",
    "share",
    "solving_time",
    "threaded",
    "usable_threads",
]
