"""Lists what later calls may need compiled, so that several processes can compile it ahead of time."""

from collections.abc import Sequence
from importlib import import_module
from typing import Any, NamedTuple, get_args, get_type_hints

import numba

from .._compile.clock import compiling
from .._compile.decorators import KERNELS, Link
from .._compile.linking import build_link, mentioned_links


class Build(NamedTuple):
    """One function for one set of argument types. It can be sent to another process."""

    module: str
    name: str
    arguments: tuple[Any, ...]
    is_for_python: bool  # or else it is a link's C function

    def make(self) -> None:
        function = getattr(import_module(self.module), self.name)
        if self.is_for_python:
            function.compile(self.arguments)
        else:
            build_link(self.module, self.name, numba.types.Tuple(self.arguments))

    def find_calls(self) -> None:
        """Note the links that this one can call, which a build from the cache does not tell."""
        if isinstance(function := getattr(import_module(self.module), self.name), Link):
            with compiling(self.name):
                function.copied.compile(self.arguments)


def known_builds(samples: Sequence[Any]) -> dict[Build, bool]:
    """List the builds that this process knows of, and say for each whether nothing is left to do for it.

    They are the links that its compiled code can call, and what Python has called so far. A function whose
    first argument has the type of one of the `samples` is listed for all of them that it admits.
    """
    kinds, builds = [numba.typeof(sample) for sample in samples], {}
    for each in KERNELS:
        hint = next(iter(get_type_hints(each.py_func).values())) if each.signatures else None
        admitted = [kind for kind in kinds if kind.instance_class in (get_args(hint) or (hint,))]
        for first, *others in each.signatures:
            for kind in admitted if first in admitted else [first]:
                build = Build(each.py_func.__module__, each.py_func.__name__, (kind, *others), True)
                builds[build] = build.arguments in each.signatures and _are_calls_known(build)
    for module, name, arguments, is_built in mentioned_links():
        build = Build(module, name, tuple(arguments), False)
        builds[build] = is_built and _are_calls_known(build)
    return builds


def _are_calls_known(build: Build) -> bool:
    function = getattr(import_module(build.module), build.name)
    return not isinstance(function, Link) or build.arguments in function.copied.signatures
