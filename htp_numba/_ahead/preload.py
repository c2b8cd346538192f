"""`preload`: all machine code for one storage of M, in this process."""

from importlib import import_module
from typing import Any

import numba

from .._api.inputs import as_matrix
from .._compile import off_the_clock, store, usable_threads
from .._labels import aligned_matrix
from .builds import Build, known_builds
from .inventory import EVERYTHING, Inventory, keep_inventory, stored_inventory

_LAZY_IMPORTS = "psutil", "scipy.optimize"
_OTHER_CALLS = tuple(f"htp_numba.{name}" for name in ("_contact", "_nonlinear", "_qp", "games"))


def preload(M: Any) -> None:
    """Load now all code that `solve`, `Solver` and `solve_many` may need for a matrix that is stored as M is.

    Later calls then never pause, which matters in a time loop. This takes a few seconds. Code that is not in
    the cache is compiled, which can take minutes; `htp-numba compile` does that once, on all cores.

    Parameters
    ----------
    M : any matrix that `solve` takes
        Only its storage counts: dense, sparse, `LowRank`, or an operator.
    """
    from .examples import lcp_examples, storages

    storage = as_matrix(aligned_matrix(M)[0], False).storage
    if numba.config.DISABLE_JIT:
        return
    # Any problem may be cut into dense blocks or become CSR, so only `LowRank` can be left out.
    own = numba.typeof(storage) if isinstance(storage, tuple) else None
    foreign = [kind for kind in map(numba.typeof, storages()[:1]) if kind != own]

    def is_needed(build: Build) -> bool:
        return not build.module.startswith(_OTHER_CALLS) and not any(
            kind in foreign for kind in build.arguments
        )

    with off_the_clock():
        usable_threads()
        for name in _LAZY_IMPORTS:
            import_module(name)
        if inventory := stored_inventory(EVERYTHING) or stored_inventory(repr(foreign)):
            for build in filter(is_needed, inventory.builds):
                build.make()
            return
        for example in lcp_examples():
            example()
        made: set[Build] = set()
        while waiting := [
            build for build in known_builds(storages()) if is_needed(build) and build not in made
        ]:
            for build in waiting:
                build.make()
                build.find_calls()
            made.update(waiting)
        keep_inventory(repr(foreign), Inventory(list(made), sorted(store.used)))
