"""How code is compiled, cached and spread over threads."""

from .clock import compile_clock, off_the_clock
from .decorators import allocating_kernel, glue, kernel, leaf, link, primitive, public_link, shared, threaded
from .extremes import as_key, from_key, largest_magnitude
from .symbols import linking_as_needed
from .threads import CHUNK, PARALLEL_COST, share, usable_threads
from .types import Flags, Floats, Indices, Kernel, flag, intp, read_only, record

__all__ = [
    "CHUNK",
    "PARALLEL_COST",
    "Flags",
    "Floats",
    "Indices",
    "Kernel",
    "allocating_kernel",
    "as_key",
    "compile_clock",
    "flag",
    "from_key",
    "glue",
    "intp",
    "kernel",
    "largest_magnitude",
    "leaf",
    "link",
    "linking_as_needed",
    "off_the_clock",
    "primitive",
    "public_link",
    "read_only",
    "record",
    "share",
    "shared",
    "threaded",
    "usable_threads",
]
