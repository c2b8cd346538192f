"""The package's own records are passed to a function as one value.

Numba has one table of models for the process, with one entry for all NamedTuples. So importing this module
replaces that entry for every NamedTuple. Those of other packages get Numba's own model from it, as before.
"""

from typing import Any

from numba import types
from numba.core.datamodel.models import TupleModel, UniTupleModel
from numba.extending import register_model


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
