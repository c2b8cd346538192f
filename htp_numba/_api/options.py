"""Checks of scalar options."""

import math
import numbers
from collections.abc import Callable, Collection
from functools import lru_cache
from typing import Any

import numpy as np

from .._core.budget import LARGEST_COUNT, Budget
from .._driver.route import METHODS
from .._driver.settings import Settings

THOROUGH_EFFORT = 10.0  # times the usual work
EXACT_SECONDS = 60.0  # the default `time_limit` of a proof, which might otherwise never end


def real(value: Any, name: str, *, zero: bool = False, below: float | None = math.inf) -> float:
    """A positive number; `zero` also admits 0, and `below=None` admits infinity."""
    if type(value) is not float:
        if isinstance(value, bool) or not isinstance(value, numbers.Real):
            raise TypeError(f"{name} must be a real number, not {type(value).__name__}")
        value = float(value)
    if not (value >= 0 if zero else value > 0) or (below is not None and not value < below):
        upper = "" if below is None else " and finite" if below == math.inf else f" and below {below:g}"
        raise ValueError(f"{name} must be {'non-negative' if zero else 'positive'}{upper}, not {value!r}")
    return value


def finite(value: Any, name: str) -> float:
    """A number of either sign."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a real number, not {type(value).__name__}")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite, not {value!r}")
    return float(value)


def count(value: Any, name: str, least: int = 0) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer, not {type(value).__name__}")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, not {value}")
    return min(int(value), LARGEST_COUNT)


def flag(value: Any, name: str) -> bool:
    if value is True or value is False:
        return value
    if not isinstance(value, np.bool_ | numbers.Integral) or value not in (0, 1):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def choice(value: Any, name: str, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")
    return value


def effort(sparsify: Any, choices: str = "True, False or 'thorough'") -> float:
    """The factor on the work of the search for a sparser solution."""
    if isinstance(sparsify, str) and sparsify == "thorough":
        return THOROUGH_EFFORT
    try:
        return float(flag(sparsify, "sparsify"))
    except TypeError:
        raise TypeError(f"sparsify must be {choices}, not {sparsify!r}") from None


def _checked(
    method: Any, tol: Any, sparsify: Any, check_finite: Any, progress: Any, verbose: Any
) -> tuple[Settings, bool]:
    """Check the options that all calls share. Return the settings, and whether to show a progress bar."""
    is_exact = isinstance(sparsify, str) and sparsify == "exact"
    settings = Settings.of(
        choice(method, "method", METHODS),
        THOROUGH_EFFORT if is_exact else effort(sparsify, "True, False, 'thorough' or 'exact'"),
        real(tol, "tol", below=1),
        flag(check_finite, "check_finite"),
        flag(verbose, "verbose"),
        is_exact,
    )
    return settings, flag(progress, "progress")


def _cached(check: Callable[..., tuple[Settings, bool]]) -> Callable[..., tuple[Settings, bool]]:
    """Checking the options takes as long as solving a tiny problem."""
    remembered = lru_cache(typed=True)(check)

    def cached_check(*given: Any) -> tuple[Settings, bool]:
        try:
            return remembered(*given)
        except TypeError:  # also for what cannot be hashed
            return check(*given)

    return cached_check


checked = _cached(_checked)


def limit_proof(settings: Settings, budget: Budget) -> None:
    if settings.is_exact and not budget.has_time_limit:
        budget.limit(None, EXACT_SECONDS)


def refuse_proof(settings: Settings, reason: str) -> None:
    if settings.is_exact:
        raise ValueError(f"sparsify 'exact' {reason}; use 'thorough'")


def budget(max_iter: Any, time_limit: Any) -> Budget:
    made = Budget()
    made.limit(
        None if max_iter is None else count(max_iter, "max_iter"),
        None if time_limit is None else real(time_limit, "time_limit", zero=True, below=None),
    )
    return made
