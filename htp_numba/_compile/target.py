"""What machine code depends on apart from this package: Python, Numba, and the processor."""

import re
import sys
import sysconfig
from functools import cache
from typing import NamedTuple

import llvmlite
import numba
from llvmlite import binding

_LEVEL_2 = "cx16", "popcnt", "sahf", "sse3", "ssse3", "sse4.1", "sse4.2"
_LEVEL_3 = *_LEVEL_2, "avx", "avx2", "bmi", "bmi2", "f16c", "fma", "lzcnt", "movbe", "xsave"
# The features that LLVM takes for granted with these names of processors.
LEVELS = {"generic": (), "x86-64": (), "x86-64-v2": _LEVEL_2, "x86-64-v3": _LEVEL_3}


class Target(NamedTuple):
    python: str
    numba: str
    llvmlite: str
    system: str
    processor: str
    features: tuple[str, ...]  # that the code may use


@cache
def host_features() -> frozenset[str]:
    try:
        features = binding.get_host_cpu_features()
    except RuntimeError:  # LLVM cannot tell on this system
        return frozenset()
    has_avx = numba.config.ENABLE_AVX
    return frozenset(name for name, is_on in features.items() if is_on and (has_avx or name[:3] != "avx"))


@cache
def own_target() -> Target:
    """Describe the code that Numba makes in this process."""
    processor, given = numba.config.CPU_NAME or binding.get_host_cpu_name(), numba.config.CPU_FEATURES
    features = (
        host_features() if given is None else {name[1:] for name in given.split(",") if name[:1] == "+"}
    )
    if given is not None:  # a processor's name then implies features of its own
        features = {*features, *LEVELS.get(processor, host_features())}
    python = sysconfig.get_config_var("SOABI") or sys.implementation.cache_tag
    # On macOS and FreeBSD the triple ends in the kernel's release, on which the code does not depend.
    system = re.sub(r"(darwin|macosx?|freebsd)[\d.]*", r"\1", binding.get_process_triple())
    return Target(python, numba.__version__, llvmlite.__version__, system, processor, tuple(sorted(features)))


def why_unfit(target: Target) -> str | None:
    """Say why code for that target must not run here."""
    own = own_target()
    for name in "python", "numba", "llvmlite", "system":
        if getattr(target, name) != getattr(own, name):
            return f"it is for {name} {getattr(target, name)}, and this is {getattr(own, name)}"
    # Apart from x86, a processor's name implies features that LLVM does not list.
    is_named = target.processor not in LEVELS and not own.system.startswith("x86")
    if is_named and target.processor != (host := binding.get_host_cpu_name()):
        return f"it is for the processor {target.processor}, and this is {host}"
    missing = sorted(set(target.features) - host_features())
    return f"this processor lacks {', '.join(missing)}" if missing else None
