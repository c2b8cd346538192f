"""Numba's containers of LLVM code, changed so that each function is optimised only once."""

from typing import Any

from llvmlite.binding import Linkage
from numba.core.codegen import JITCodeLibrary


class WithoutEnvironment:
    """A code generator for a function that has no address, and uses no Python objects."""

    def __init__(self, codegen: Any) -> None:
        self._codegen = codegen

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codegen, name)

    def set_env(self, *_: Any) -> None:
        pass


class EntryLibrary(JITCodeLibrary):
    """A library whose functions are optimised together at the end, and not each on its own as well."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        """Leave out Numba's first pipeline, and keep the copies of helpers to this library.

        Copies can round differently, and with one name the first that is loaded would serve all. LLVM also
        inlines an internal function that has one caller, which spares it the copying of large records.
        It may change the arguments of the others. They need a new name, or the loader would give them
        to later code that calls the helper with its old arguments.
        """
        for function in self._final_module.functions:
            if function.linkage == Linkage.linkonce_odr and not function.name.startswith("NRT_"):
                function.linkage, function.name = Linkage.internal, f"{function.name}.own"
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)


class CopiedLibrary(EntryLibrary):
    """Numba would link each helper into its caller, and all of that into the next caller, and so on."""

    def finalize(self) -> None:
        self._finalized = True

    def _get_module_for_linking(self) -> Any:
        """Link all callees at once. LLVM takes only the functions that are asked for, so callers go first."""
        own, *callees = map(JITCodeLibrary._get_module_for_linking, reversed(self._callees_first({})))
        module = own.clone() if callees else own
        for callee in callees:
            module.link_in(callee, preserve=True)
        return module

    def _callees_first(self, listed: dict[Any, None]) -> dict[Any, None]:
        for callee in self._linking_libraries:
            if isinstance(callee, CopiedLibrary) and callee not in listed:
                callee._callees_first(listed)
            listed[callee] = None
        listed[self] = None
        return listed

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0
