"""Whether floats are linearly dependent exactly, by elimination modulo a prime.

Rounding cannot tell a determinant of 0 from one of 1 among entries of 1e8. This errs only if a
determinant happens to be a multiple of the prime.
"""

import numpy as np

from .._compile import Floats, helper, kernel

_PRIME = 2_147_483_629  # It is below 2**31, so that products fit in 64 bits.
_FRACTION_BITS = 52


@helper
def _residue(value: float) -> int:
    """The residue of the integer value * 2**1075."""
    bits = np.float64(abs(value)).view(np.int64)
    exponent, residue = bits >> _FRACTION_BITS, bits & ((1 << _FRACTION_BITS) - 1)
    residue, power = (residue + (1 << _FRACTION_BITS) if exponent else 2 * residue) % _PRIME, 2
    while exponent and residue:
        residue = residue * power % _PRIME if exponent & 1 else residue
        exponent, power = exponent >> 1, power * power % _PRIME
    return -residue % _PRIME if value < 0.0 else residue  # type: ignore[return-value]


@kernel
def has_dependent_rows(block: Floats) -> bool:
    height, width = block.shape
    residues, pivots = np.empty((height, width), np.int64), np.empty(height, np.int64)
    for i in range(height):
        row = residues[i]
        for j in range(width):
            row[j] = _residue(block[i, j])
        for above in range(i):
            factor, pivot = row[pivots[above]], residues[above, pivots[above]]
            if factor:
                for j in range(width):
                    row[j] = (row[j] * pivot - factor * residues[above, j]) % _PRIME
        pivots[i] = 0
        while pivots[i] < width and row[pivots[i]] == 0:
            pivots[i] += 1
        if pivots[i] == width:
            return True
    return False
