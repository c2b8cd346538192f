"""Numba's passes, without those that the package's functions do not need."""

from typing import Any

from numba import types
from numba.core.compiler import Compiler
from numba.core.compiler_machinery import AnalysisPass, register_pass
from numba.core.typed_passes import NopythonTypeInference

from . import records  # noqa: F401 (it registers how they are passed)
from .inference import QuickFlags, TypingContext
from .libraries import CopiedLibrary, EntryLibrary, WithoutEnvironment

# They look for closures, array expressions, `with`, `literally` and the like, which the kernels do without.
_IDLE_PASSES = {
    "DumpParforDiagnostics",
    "FindLiterallyCalls",
    "InlineClosureLikes",
    "InlineInlinables",
    "LiteralPropagationSubPipelinePass",
    "LiteralUnroll",
    "MakeFunctionToJitFunction",
    "NopythonRewrites",
    "RewriteDynamicRaises",
    "WithLifting",
}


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


class EntryCompiler(Compiler):
    """The pipeline for a function with machine code of its own.

    Python lends it arrays without counting references.
    """

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.state.flags = QuickFlags(self.state.flags)
        context = self.state.targetctx  # this function's own copy
        context.typing_context = self.state.typingctx = TypingContext(self.state.typingctx)
        context.create_cpython_wrapper = context.subtarget(enable_nrt=False).create_cpython_wrapper
        self.state.library = EntryLibrary(context.codegen(), "entry")
        self.state.library.enable_object_caching()

    def define_pipelines(self) -> list[Any]:
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [entry for entry in pipeline.passes if entry[0].__name__ not in _IDLE_PASSES]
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
        self.state.library = CopiedLibrary(WithoutEnvironment(self.state.targetctx.codegen()), "copied")
