"""Makes Numba drop a caller's cached function that an earlier release of this package compiled.

Such a cache entry names `_define` of this module. Numba takes an OSError while it reads an entry for a
missing file, and compiles the function again.
"""


def __getattr__(name: str) -> None:
    raise (FileNotFoundError if name == "_define" else AttributeError)(name)
