"""How code is compiled, cached and spread over threads."""

from .clock import compile_clock, off_the_clock
from .decorators import allocating_kernel, glue, kernel, leaf, link, primitive, threaded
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
    "compile_clock",
    "flag",
    "glue",
    "intp",
    "kernel",
    "leaf",
    "link",
    "off_the_clock",
    "primitive",
    "read_only",
    "record",
    "share",
    "threaded",
    "usable_threads",
]
