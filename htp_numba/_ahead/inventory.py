"""The list of all builds, which is kept with them. Finding it out again would take minutes."""

import pickle
from typing import NamedTuple

from .._compile import store
from .._compile.builds import mode
from .._compile.digest import package_digest
from .._compile.gate import USES_PRIVATE_PARTS
from .builds import Build

EVERYTHING = "everything"


class Inventory(NamedTuple):
    builds: list[Build]
    files: list[str]


def file_name(scope: str) -> str:
    return f"inventory-{store.short_hash(scope, package_digest(), mode())}.bin"


def stored_inventory(scope: str) -> Inventory | None:
    payload = store.read(file_name(scope)) if USES_PRIVATE_PARTS else None
    return None if payload is None else pickle.loads(payload)


def keep_inventory(scope: str, inventory: Inventory) -> None:
    """Numba's own cache has other files, so without its private parts no list is kept."""
    if USES_PRIVATE_PARTS:
        store.write(file_name(scope), pickle.dumps(inventory))


def is_complete() -> bool:
    inventory = stored_inventory(EVERYTHING)
    return inventory is not None and all(store.read(name) is not None for name in inventory.files)
