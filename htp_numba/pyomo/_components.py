"""The kinds of component that a model may have. Any other would be ignored, so it is refused."""

from typing import Any

from pyomo import environ as pe
from pyomo.core.base.block import BlockData
from pyomo.dae import ContinuousSet
from pyomo.mpec import Complementarity
from pyomo.network import Port

HOLDERS = pe.Block, Complementarity  # of further components
_CONDITIONS = Complementarity, pe.Constraint
# These state no condition of their own.
_DECLARATIONS = (
    *(pe.Block, pe.Var, pe.BooleanVar, pe.Param, pe.Expression, pe.ExternalFunction, pe.Suffix, Port),
    *(pe.Set, pe.SetOf, pe.RangeSet, ContinuousSet, pe.BuildAction, pe.BuildCheck),
)


def require_supported(model: Any) -> None:
    if not isinstance(model, BlockData):
        raise TypeError(f"the model must be a Pyomo model or block, not {type(model).__name__}")
    if not model.is_constructed():
        raise ValueError(
            f"the model {model.name} has not been built; solve what its create_instance() returns"
        )
    for component in model.component_objects(active=True, descend_into=HOLDERS):
        if component.ctype in (*_CONDITIONS, *_DECLARATIONS):
            continue
        members = component.values() if component.is_indexed() else [component]
        if (active := next((each for each in members if getattr(each, "active", True)), None)) is None:
            continue
        if component.ctype is pe.Objective:
            raise ValueError(f"{active.name} is an objective, which a complementarity model cannot have")
        raise ValueError(
            f"{active.name} is an active {component.ctype.__name__}, which this solver does not take; "
            "transform it into constraints, or deactivate it"
        )
