"""The `htp-numba` command."""

from .command import main

__all__ = ["main"]
