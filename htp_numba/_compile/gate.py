"""Whether Numba's private parts may be used. Wherever they are, there is plain code to use instead."""

import os

import numba

# The package has compiled, stored and loaded its code on each of these releases.
_TESTED_RELEASES = [(0, minor) for minor in range(63, 69)]
USES_PRIVATE_PARTS = numba.version_info.short in _TESTED_RELEASES and not os.getenv("HTP_NUMBA_PUBLIC_ONLY")
