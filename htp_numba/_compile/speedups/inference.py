"""Type inference that remembers its answers. Numba asks the same questions in each of its rounds."""

import inspect
from functools import cache
from typing import Any

from numba import types
from numba.core.compiler import Flags
from numba.core.typing import Context
from numba.extending import models, register_model


class _Builtin(types.Function):
    """An operator or built-in function that remembers its signatures.

    Numba tries dozens of templates for every `+` and `[]`, once to type it and once more to lower it.
    """

    def __init__(self, templates: Any) -> None:
        super().__init__(templates)
        self._signatures: dict[tuple[Any, ...], Any] = {}

    def get_call_type(self, context: Any, arguments: Any, keywords: Any) -> Any:
        if keywords:
            return super().get_call_type(context, arguments, keywords)
        if (key := tuple(arguments)) not in self._signatures:
            self._signatures[key] = super().get_call_type(context, arguments, keywords)
        return self._signatures[key]


register_model(_Builtin)(models.OpaqueModel)
_builtin = cache(_Builtin)


@cache
class TypingContext(Context):
    """Shares all of its state with Numba's own context, which the caller's functions go on using."""

    def __init__(self, context: Any) -> None:
        self.__dict__ = context.__dict__

    def resolve_value_type(self, value: Any) -> Any:
        return self._builtin_type(value) if inspect.isbuiltin(value) else super().resolve_value_type(value)

    def resolve_function_type(self, function: Any, arguments: Any, keywords: Any) -> Any:
        if keywords or not all(isinstance(kind, types.Type) for kind in arguments):
            return super().resolve_function_type(function, arguments, keywords)
        return self._signature(function, tuple(arguments))

    @cache  # noqa: B019 (there is only one instance)
    def resolve_getattr(self, kind: Any, name: str) -> Any:
        return super().resolve_getattr(kind, name)

    @cache  # noqa: B019
    def _builtin_type(self, value: Any) -> Any:
        kind = super().resolve_value_type(value)
        return _builtin(kind.templates) if type(kind) is types.Function else kind

    @cache  # noqa: B019
    def _signature(self, function: Any, arguments: tuple[Any, ...]) -> Any:
        return super().resolve_function_type(function, arguments, {})


class QuickFlags(Flags):
    """Typing looks each operator up under the current flags. Numba's own hash alike, and compare slowly."""

    def __hash__(self) -> int:
        return len(self._values)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, QuickFlags) and self._values == other._values
