"""Numba's compiler, without the repeated and idle work that is over half of its time here."""

from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, Flags

# They look for closures, array expressions and `with`, which the kernels do without.
_IDLE_PASSES = {"InlineClosureLikes", "NopythonRewrites", "WithLifting"}


class _WithoutEnvironment:
    """A code generator for a function that has no address, and uses no Python objects."""

    def __init__(self, codegen: Any) -> None:
        self._codegen = codegen

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codegen, name)

    def set_env(self, *_: Any) -> None:
        pass


class _Library(JITCodeLibrary):
    """Its functions are optimised together at the end, and not each on its own as well."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout


class _LinkedLibrary(_Library):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class _QuickFlags(Flags):
    """Typing looks each operator up under the current flags.

    Numba's own all hash alike, and compare slowly.
    """

    def __hash__(self) -> int:
        return len(self._values)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _QuickFlags) and self._values == other._values


class EntryPoint(Compiler):
    """For a function that Python calls. It only borrows its arguments, as it returns only numbers.

    Numba would allocate a reference count for each array, and then keep it up to date.
    """

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.state.flags = _QuickFlags(self.state.flags)
        context = self.state.targetctx  # this function's own copy
        context.create_cpython_wrapper = context.subtarget(enable_nrt=False).create_cpython_wrapper
        self.state.library = _Library(context.codegen(), "entry")
        self.state.library.enable_object_caching()

    def define_pipelines(self) -> list[Any]:
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [step for step in pipeline.passes if step[0].__name__ not in _IDLE_PASSES]
        return [pipeline]


class LinkOnly(EntryPoint):
    """For a function that only compiled code calls.

    Numba would optimise it and make machine code of it, then do both again for its copy inside each
    caller, and each caller's caller. Once, at the top, is enough.
    """

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.state.library = _LinkedLibrary(_WithoutEnvironment(self.state.targetctx.codegen()), "linked")
