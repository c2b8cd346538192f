"""Enums that are plain integers in compiled code."""

from enum import EnumMeta, IntEnum
from typing import Any

from numba import types
from numba.extending import models, register_model, typeof_impl


class _CodeMeta(EnumMeta):
    """Lets Numba tell the subclasses of `Code` from other enums."""


class Code(IntEnum, metaclass=_CodeMeta):
    """An `IntEnum` whose members Numba types as integers.

    With Numba's own type for members, a function would be compiled once for a member and once for an entry
    of an array, and returning one would run Python code. Compiled code returns plain integers, so compare
    with `==` and never with `is`.
    """


class _CodeClass(types.IntEnumClass):
    @property
    def member_type(self) -> Any:
        return types.intp


register_model(_CodeClass)(models.OpaqueModel)
typeof_impl.register(Code)(lambda _member, _context: types.intp)
typeof_impl.register(_CodeMeta)(lambda code, _context: _CodeClass(code, types.intp))
