"""Changes to Numba's compiler and cache, through its private parts.

This module is imported only if `gate.py` allows it. Without it, compiling is about twice as slow, and Numba's
own cache is used, which reads neither a wheel of machine code nor a folder that cannot be written.
"""

import inspect
import pickle
from functools import cache
from typing import Any

from numba import types
from numba.core.caching import NullCache
from numba.core.ccallback import CFunc
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, CompileResult, Flags
from numba.core.compiler_machinery import AnalysisPass, register_pass
from numba.core.datamodel.models import TupleModel, UniTupleModel
from numba.core.serialize import dumps
from numba.core.sigutils import normalize_signature
from numba.core.typed_passes import IRLegalization, NopythonTypeInference
from numba.core.typing import Context
from numba.extending import models, register_model

from . import store

# They look for closures, array expressions and `with`, which the kernels do without.
_IDLE_PASSES = {"InlineClosureLikes", "NopythonRewrites", "WithLifting"}


def _holds_array(kind: Any) -> bool:
    return (
        any(map(_holds_array, kind)) if isinstance(kind, types.BaseTuple) else isinstance(kind, types.Array)
    )


@register_pass(mutates_CFG=False, analysis_only=True)
class _SkipReferenceCounts(AnalysisPass):
    """A function that makes no array and returns none only borrows its arrays, and need not count them."""

    _name = "htp_numba_skip_reference_counts"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        results = [
            signature.return_type
            for node, signature in state.calltypes.items()
            if getattr(node, "op", None) in ("call", "binop", "unary") and not self._packs(node, state)
        ]
        if not any(map(_holds_array, [state.return_type, *results])):
            state.targetctx.enable_nrt = False
            state.targetctx.__dict__.pop("nrt", None)
        return False

    @staticmethod
    def _packs(node: Any, state: Any) -> bool:
        return node.op == "call" and isinstance(state.typemap[node.func.name], types.NamedTupleClass)


@register_pass(mutates_CFG=False, analysis_only=True)
class _DeleteCountedVariables(IRLegalization):
    """Numba's pass marks where each variable ends, which only matters if references are counted."""

    _name = "htp_numba_delete_counted_variables"

    def run_pass(self, state: Any) -> bool:
        return bool(state.targetctx.enable_nrt and super().run_pass(state))


class _Builtin(types.Function):
    """An operator or built-in function that remembers its signatures.

    Numba tries dozens of templates for every `+` and `[]`, once to type it and once more to lower it.
    """

    def __init__(self, templates: Any) -> None:
        super().__init__(templates)
        self._signatures: dict[tuple[Any, ...], Any] = {}

    def get_call_type(self, context: Any, arguments: Any, keywords: Any) -> Any:
        if keywords:
            return super().get_call_type(context, arguments, keywords)
        if (key := tuple(arguments)) not in self._signatures:
            self._signatures[key] = super().get_call_type(context, arguments, keywords)
        return self._signatures[key]


register_model(_Builtin)(models.OpaqueModel)
_builtin = cache(_Builtin)


@cache
class _TypingContext(Context):
    """Shares all of its state with Numba's own context, which the caller's functions go on using."""

    def __init__(self, context: Any) -> None:
        self.__dict__ = context.__dict__

    def resolve_value_type(self, value: Any) -> Any:
        kind = super().resolve_value_type(value)
        return _builtin(kind.templates) if inspect.isbuiltin(value) and type(kind) is types.Function else kind


class _PassedWhole:
    """Numba passes each field of each array in a record on its own, which takes 40% of its instructions."""

    get_value_type: Any

    def get_argument_type(self) -> Any:
        return self.get_value_type()

    def as_argument(self, _builder: Any, value: Any) -> Any:
        return value

    from_argument = as_argument


def _pass_private_records_whole(kind: type, plain: Any) -> None:
    """Other records keep Numba's layout. So do results, which the caller's cached functions may pass on."""
    whole = type(plain.__name__, (_PassedWhole, plain), {})

    def choose(manager: Any, record: Any) -> Any:
        module, name = record.instance_class.__module__, record.instance_class.__name__
        is_private = module.startswith("htp_numba.") and not name.endswith("Result")
        return (whole if is_private else plain)(manager, record)

    register_model(kind)(choose)


_pass_private_records_whole(types.NamedTuple, TupleModel)
_pass_private_records_whole(types.NamedUniTuple, UniTupleModel)


class _WithoutEnvironment:
    """A code generator for a function that has no address, and uses no Python objects."""

    def __init__(self, codegen: Any) -> None:
        self._codegen = codegen

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codegen, name)

    def set_env(self, *_: Any) -> None:
        pass


class _Library(JITCodeLibrary):
    """A library whose functions are optimised together at the end, and not each on its own as well."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout


class _CopiedLibrary(_Library):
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
            if isinstance(callee, _CopiedLibrary) and callee not in listed:
                callee._callees_first(listed)
            listed[callee] = None
        listed[self] = None
        return listed

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class _QuickFlags(Flags):
    """Typing looks each operator up under the current flags. Numba's own hash alike, and compare slowly."""

    def __hash__(self) -> int:
        return len(self._values)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _QuickFlags) and self._values == other._values


class EntryCompiler(Compiler):
    """The pipeline for a function with machine code of its own.

    Python lends it arrays without counting references.
    """

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.state.flags = _QuickFlags(self.state.flags)
        context = self.state.targetctx  # this function's own copy
        context.typing_context = self.state.typingctx = _TypingContext(self.state.typingctx)
        context.create_cpython_wrapper = context.subtarget(enable_nrt=False).create_cpython_wrapper
        self.state.library = _Library(context.codegen(), "entry")
        self.state.library.enable_object_caching()

    def define_pipelines(self) -> list[Any]:
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [
            (_DeleteCountedVariables if step is IRLegalization else step, description)
            for step, description in pipeline.passes
            if step.__name__ not in _IDLE_PASSES
        ]
        if not self.state.flags.auto_parallel.enabled:
            pipeline.add_pass_after(_SkipReferenceCounts, NopythonTypeInference)
        pipeline.finalize()
        return [pipeline]


class HelperCompiler(EntryCompiler):
    """The pipeline for a function that is copied into its callers.

    Numba would optimise it and make machine code of it, then do both again inside each caller, and each
    caller's caller. Once, at the top, is enough.
    """

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.state.library = _CopiedLibrary(_WithoutEnvironment(self.state.targetctx.codegen()), "copied")


class _StoredBuilds(NullCache):
    """Takes the place of Numba's cache. The function's name stands for its sources and their mode."""

    def __init__(self, function: Any) -> None:
        self._name, self._entry = function.__qualname__, function.__code__.co_name

    def _file(self, signature: Any) -> str:
        kinds = [str(kind) for kind in normalize_signature(signature)[0]]
        return f"{self._name}-{store.short_hash(self._entry, kinds)}.nbc"

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        payload = store.read(self._file(signature))
        return None if payload is None else CompileResult._rebuild(context, *pickle.loads(payload))

    def save_overload(self, signature: Any, result: Any) -> None:
        if not result.library.has_dynamic_globals:  # whose addresses hold only in this process
            store.write(self._file(signature), dumps(result._reduce()))


def use_store(build: Any, function: Any) -> None:
    build._cache = _StoredBuilds(function)


def stored_cfunc(function: Any, signature: Any, options: dict[str, Any]) -> Any:
    flags = {name: value for name, value in options.items() if name != "pipeline_class"}
    build = CFunc(function, (signature.args, signature.return_type), {}, flags, EntryCompiler)
    use_store(build, function)
    build.compile()
    return build
