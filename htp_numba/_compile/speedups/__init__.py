"""Changes to Numba's compiler and cache, through its private parts.

Only `records.py` changes anything for the whole process. The rest applies to this package's functions alone.

This package is imported only if `gate.py` allows it. Without it, compiling takes three times as long, and
Numba's own cache is used, which reads neither a wheel of machine code nor a folder that cannot be written.
"""

from .links import StoredLink, checked_call
from .pipeline import EntryCompiler, HelperCompiler
from .stored import use_store

__all__ = ["EntryCompiler", "HelperCompiler", "StoredLink", "checked_call", "use_store"]
