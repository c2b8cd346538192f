"""How much memory this process may use."""

import contextlib
import sys
from collections.abc import Iterator
from pathlib import Path

from .._compile import off_the_clock

_MAX_SHARE = 0.4  # One array may take this share of memory; its copies and the caller's data need the rest.
_NEGLIGIBLE_BYTES = 1e8  # Asking for the limits takes longer than using these.
_CGROUPS, _MEMBERSHIPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


class TooLarge(Exception):
    """A stage would need more memory or work than it may use; the message says what for."""


def require_memory(size: float, purpose: str) -> None:
    if size > _NEGLIGIBLE_BYTES and size > _MAX_SHARE * memory_size():
        raise TooLarge(f"{purpose} needs {size / 1e9:.3g} GB, more than {_MAX_SHARE:.0%} of memory")


def memory_size() -> float:
    """Bytes: the least of physical memory, the containers' limits and the address space that is left."""
    with off_the_clock():
        import psutil

    limits = [psutil.virtual_memory().total, *_cgroup_limits()]
    if sys.platform != "win32":
        import resource

        address_space = resource.getrlimit(resource.RLIMIT_AS)[0]
        if address_space != resource.RLIM_INFINITY:
            limits.append(address_space - psutil.Process().memory_info().vms)
    return float(min(limits))


def _cgroup_limits() -> Iterator[int]:
    """The limits of the process's control group and of every group above it, in either version."""
    groups = [(_CGROUPS, "", "memory.max"), (_CGROUPS / "memory", "", "memory.limit_in_bytes")]
    with contextlib.suppress(OSError):
        for line in _MEMBERSHIPS.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or "memory" in controllers.split(","):
                root, _, name = groups[1 if controllers else 0]
                groups.append((root, path.lstrip("/"), name))
    for root, path, name in groups:
        for folder in Path(path), *Path(path).parents:
            with contextlib.suppress(OSError, ValueError):  # absent, or "max"
                yield int((root / folder / name).read_text())
