"""From Numba's typed statements to LLVM's instructions, with a third as many as Numba makes.

Numba puts each variable, array and range into memory, and counts a reference at each assignment. LLVM undoes
all that, but making and undoing it takes a third of the compiling. Here:

- A variable that is assigned once stays in a register.
- It borrows its arrays if it only reads them from other such variables, which outlive its uses.
- Every other variable owns its arrays, until it is assigned again or the function returns.

Expressions that `expressions.py` does not know are left to Numba.
"""

from typing import Any

from llvmlite import ir as llvm
from numba import types
from numba.core import cgutils, ir
from numba.core.analysis import compute_cfg_from_blocks
from numba.core.lowering import Lower

from . import expressions

_BUFFER = types.MemInfoPointer(types.voidptr)


class DirectLowering(Lower):
    def init(self) -> None:
        self._registers: dict[str, Any] = {}
        self._owned: dict[str, list[Any]] = {}  # for each owner, where its buffers are noted
        self._loops: dict[int, Any] = {}
        self._returns: list[tuple[Any, ir.Return]] = []

    def lower_function_body(self) -> Any:
        """Lower each block after those that lead to it, so that a register is filled before it is read."""
        self.pre_lower()
        entry = self.builder.basic_block
        order = compute_cfg_from_blocks(self.func_ir.blocks).topo_order()
        self.blkmap = {label: self.function.append_basic_block(f"B{label}") for label in order}
        lowered = set()
        for label in order:
            lowered.add(label)
            self.builder.position_at_end(self.blkmap[label])
            self.pre_block(block := self.blocks[label])
            for statement in block.body:
                self.loc = statement.loc
                self._lower(statement)
            self.post_block(block)
            for loop in lowered.intersection(block.terminator.get_targets()):
                self._limit_unrolling(loop)
        for block, statement in self._returns:  # only now are all owners known
            self.builder.position_at_end(block)
            self._lower_return(statement)
        self.post_lower()
        return entry

    def _limit_unrolling(self, label: int) -> None:
        """Unrolling a loop of unknown length takes long, and pays only along the entries of a sparse row.

        Those loops are the ones with unsigned ranges.
        """
        iterators = [self.typeof(step.value.name) for step in self.blocks[label].find_exprs("iternext")]
        if types.unsigned_range_iter64_type in iterators:
            return
        if label not in self._loops:
            hint = self.module.add_metadata(["llvm.loop.unroll.runtime.disable"])
            node = self._loops[label] = llvm.MDValue(self.module, [], str(len(self.module.metadata)))
            node.operands = node, hint  # LLVM tells loops apart by nodes that refer to themselves
        self.builder.block.terminator.set_metadata("llvm.loop", self._loops[label])

    def _lower(self, statement: Any) -> None:
        if isinstance(statement, ir.Assign):
            self._lower_assignment(statement)
        elif isinstance(statement, ir.Return):
            self._returns.append((self.builder.basic_block, statement))
        elif isinstance(statement, ir.Jump):
            self.builder.branch(self.blkmap[statement.target])
        elif not expressions.store_entry(self, statement):
            self.lower_inst(statement)

    def _lower_assignment(self, statement: ir.Assign) -> None:
        name, source = statement.target.name, statement.value
        kind = self.typeof(name)
        is_counted = self.context.enable_nrt and self.context.data_model_manager[kind].contains_nrt_meminfo()
        if (value := expressions.borrowed(self, source, kind)) is None:
            if (value := expressions.call_helper(self, source, kind)) is None:
                value = self.lower_assign(kind, statement)
            is_owner = is_counted
        else:
            is_owner = is_counted and not all(map(self._is_assigned_once, self._holders(statement)))
            if is_owner:
                self.incref(kind, value)
        if is_owner:
            self._take_ownership(name, kind, value)
        if self._is_assigned_once(name):
            self._registers[name] = value
        else:
            self.builder.store(value, self.getvar(name))

    def _holders(self, statement: ir.Assign) -> list[str]:
        """Name the variables of the statement that hold arrays."""
        models = self.context.data_model_manager
        names = (variable.name for variable in statement.list_vars())
        return [name for name in names if models[self.typeof(name)].contains_nrt_meminfo()]

    def _is_assigned_once(self, name: str) -> bool:
        return len(self.func_ir._definitions[name]) == 1

    def _take_ownership(self, name: str, kind: Any, value: Any) -> None:
        buffers = [buffer for _, buffer in self.context.nrt.get_meminfos(self.builder, kind, value)]
        if name not in self._owned:
            self._owned[name] = [cgutils.alloca_once(self.builder, buffer.type) for buffer in buffers]
        self._release(name)
        for buffer, slot in zip(buffers, self._owned[name], strict=True):
            self.builder.store(buffer, slot)

    def _release(self, name: str) -> None:
        for slot in self._owned[name]:
            self.decref(_BUFFER, self.builder.load(slot))

    def _lower_return(self, statement: ir.Return) -> None:
        self.incref(self.typeof(statement.value.name), self.loadvar(statement.value.name))
        for name in self._owned:
            self._release(name)
        self.lower_inst(statement)

    def getvar(self, name: str) -> Any:
        if name not in self.varmap:
            layout = self.context.get_value_type(self.typeof(name))
            self.varmap[name] = cgutils.alloca_once(self.builder, layout)
        return self.varmap[name]

    def loadvar(self, name: str) -> Any:
        return self._registers[name] if self._is_assigned_once(name) else self.builder.load(self.getvar(name))
