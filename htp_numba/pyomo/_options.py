"""The solver's options, also under the names that PATH gives them."""

import ast
import contextlib
import shlex
from collections.abc import Mapping
from typing import Any

from .._labels import warn

_DEFAULTS = {
    "tol": 1e-9,
    "max_iter": None,
    "time_limit": None,
    "sparsify": True,
    "progress": False,
    "output": False,
    "major_iteration_limit": None,
}
_OTHER_NAMES = {"convergence_tolerance": "tol", "timelimit": "time_limit"}
_WORDS = {"yes": True, "true": True, "no": False, "false": False}


def parsed(options: str | Mapping[str, Any] | None) -> dict[str, Any]:
    """Read options from a mapping or from "name=value name=value". Those that are None are left out."""
    if isinstance(options, str):
        words = shlex.split(options)
        words = shlex.split(words[0]) if len(words) == 1 and options.lstrip()[0] in "'\"" else words
        if not all("=" in word for word in words):
            raise ValueError(f"options must have the form name=value, but are {options!r}")
        options = dict(word.split("=", 1) for word in words)
    return {name: _value(value) for name, value in (options or {}).items() if value is not None}


def _value(given: Any) -> Any:
    if isinstance(given, str):
        with contextlib.suppress(ValueError, SyntaxError):
            return _WORDS[given.lower()] if given.lower() in _WORDS else ast.literal_eval(given)
    return given


def combined(*sources: str | Mapping[str, Any] | None) -> dict[str, Any]:
    """Let each source override those before it, and warn about the options that have no counterpart here."""
    chosen: dict[str, Any] = dict(_DEFAULTS)
    for source in sources:
        chosen |= {_OTHER_NAMES.get(name, name): value for name, value in parsed(source).items()}
    if unknown := sorted(chosen.keys() - _DEFAULTS):
        warn(f"the options {unknown} are ignored; this solver takes {[*_DEFAULTS, *_OTHER_NAMES]}")
    return chosen
