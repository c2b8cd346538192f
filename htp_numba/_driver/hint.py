"""The hint to pass `noise`, for a solution that seems to fit errors in q."""

from .._compile import Flags, Floats, kernel, largest_magnitude

NOISE_HINT = " Most of its nonzeros are tiny beside the rest. If q is noisy or rounded, pass `noise`."
_NOISY_COUNT = 16  # The sizes of fewer nonzeros say nothing.
_TINY = 0.02  # An entry is tiny below this share of the largest.


@kernel
def looks_noisy(x: Floats) -> bool:
    """Whether most nonzeros are far below the largest, yet of similar size, unlike those of a decaying x."""
    level, total, tiny, similar = _TINY * largest_magnitude(x), 0, 0, 0
    for i in range(len(x)):
        total, tiny = total + (x[i] != 0.0), tiny + (0.0 < abs(x[i]) < level)
    if total < _NOISY_COUNT or 2 * tiny < total:
        return False
    mean = 0.0
    for i in range(len(x)):
        mean += abs(x[i]) / tiny if abs(x[i]) < level else 0.0
    for i in range(len(x)):
        similar += _TINY * mean < abs(x[i]) < level
    return 4 * similar > 3 * tiny


@kernel
def mark_noisy_rows(x: Floats, marks: Flags) -> None:
    for k in range(len(x)):
        marks[k] = marks[k] and x.shape[1] >= _NOISY_COUNT and looks_noisy(x[k])


def noise_hint(x: Floats) -> str:
    return NOISE_HINT if len(x) >= _NOISY_COUNT and looks_noisy(x) else ""
