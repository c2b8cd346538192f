"""A file's header is checked against memory before any of its data is read."""

from .._core.memory import memory_size

BYTES_PER_VARIABLE = 64  # for solving, however sparse M is


def require_fits(size: float, shape: tuple[int, ...]) -> None:
    if size > memory_size():
        claim = " x ".join(map(str, shape))
        raise ValueError(f"its header claims {claim}, too large for memory ({size / 1e9:.3g} GB needed)")
