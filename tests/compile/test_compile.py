"""The helpers for compiled code."""

import gc
from typing import NamedTuple

import numba
import numpy as np
import pytest

from htp_numba._compile import announcing, as_key, from_key, kernel, largest_magnitude, link, linking
from htp_numba._linalg.rows import padded, subtract


class Number(NamedTuple):
    value: float
    kind = "number"


@link
def root(number: Number) -> float:
    if number.value > 100:
        raise MemoryError
    return number.value**0.5


@link
def root_if_positive(number: Number) -> tuple[float, bool]:
    return (root(number), True) if number.value > 0 else (0.0, False)


def test_link_compiles_when_it_is_first_reached():
    assert root_if_positive(Number(-4.0)) == (0.0, False)
    assert not [key for key in linking._builds if key[1] == "root"]
    assert root_if_positive(Number(4.0)) == (2.0, True)
    with pytest.raises(MemoryError):
        root_if_positive(Number(400.0))


def test_keys_sort_as_their_numbers():
    numbers = [-np.inf, -1e300, -2.0, -5e-324, 0.0, 5e-324, 1.0, 1.5, np.inf]
    keys = list(map(as_key, numbers))
    assert all(np.diff(np.array(keys, object)) > 0)
    assert list(map(from_key, keys)) == numbers
    assert largest_magnitude(np.array([1.0, -3.0, 2.0])) == 3
    assert np.isnan(largest_magnitude(np.array([np.inf, -np.nan, 2.0])))


def test_vector_instructions_do_what_the_plain_code_says():
    rng = np.random.default_rng(0)
    line, other = rng.normal(size=(2, padded(21)))
    other[::3] = line[::3] / 0.3
    expected, found = line.copy(), line.copy()
    subtract(expected, 0.3, other)
    numba.njit(lambda line, other: subtract(line, 0.3, other))(found, other)
    np.testing.assert_allclose(found, expected, rtol=1e-13)
    assert not found[::3].any()


@pytest.mark.parametrize("is_enabled", [False, True])
def test_garbage_collector_pauses_for_compiling_and_is_left_as_it_was(is_enabled):
    states = []

    def count(x):
        return len(x)

    new = kernel(count)
    new.digest = None  # so that it is not cached
    (gc.enable if is_enabled else gc.disable)()
    try:
        with announcing(lambda _: states.append(gc.isenabled())):
            assert new(np.ones(3)) == 3
        assert (states, gc.isenabled()) == ([False], is_enabled)
    finally:
        gc.enable()
