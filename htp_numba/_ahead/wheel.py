"""`htp-numba compile --wheel`: a wheel that holds all machine code, for one Python, Numba and platform."""

import base64
import hashlib
import json
import platform
import sys
import sysconfig
import zipfile
from pathlib import Path

from .. import __version__
from .._compile import store
from .._compile.digest import package_digest
from .._compile.gate import verdict_name
from .._compile.target import own_target
from .inventory import EVERYTHING, file_name, stored_inventory

_DOCSTRING = b'"""Machine code for htp_numba, which finds and checks it by itself."""\n'


def portable_target() -> dict[str, str]:
    """Return the variables with which Numba targets nearly all processors since 2015."""
    is_x86 = platform.machine().lower() in ("x86_64", "amd64")
    return {"NUMBA_CPU_NAME": "x86-64-v3" if is_x86 else "generic", "NUMBA_CPU_FEATURES": ""}


def write_wheel(folder: Path) -> Path:
    """Pack the code that has been compiled for this process's target."""
    inventory, target = stored_inventory(EVERYTHING), own_target()
    names = [] if inventory is None else [*inventory.files, file_name(EVERYTHING)]
    payloads = {name: payload for name in names if (payload := store.read(name)) is not None}
    if not names or len(payloads) < len(names):
        raise ValueError("the machine code could not be stored; set NUMBA_CACHE_DIR to a folder with room")
    if (verdict := store.read(verdict_name())) is not None:  # so that no machine repeats the self-test
        payloads[verdict_name()] = verdict
    manifest = {"target": target._asdict(), "sources": package_digest()}
    files = {name: store.with_checksum(name, payload) for name, payload in payloads.items()}
    files |= {store.MANIFEST: json.dumps(manifest, indent=1).encode(), "__init__.py": _DOCSTRING}
    files = {f"{store.WHEEL_PACKAGE}/{name}": content for name, content in files.items()}
    info = f"{store.WHEEL_PACKAGE}-{__version__}.dist-info"
    files[f"{info}/METADATA"] = _lines(
        "Metadata-Version: 2.1",
        f"Name: {store.WHEEL_PACKAGE}",
        f"Version: {__version__}",
        f"Summary: Machine code of htp_numba for {target.processor}",
        f"Requires-Dist: htp_numba=={__version__}",
        f"Requires-Dist: numba=={target.numba}",
        f"Requires-Dist: llvmlite=={target.llvmlite}",
    )
    files[f"{info}/WHEEL"] = _lines(
        "Wheel-Version: 1.0", "Generator: htp-numba", "Root-Is-Purelib: false", f"Tag: {wheel_tag()}"
    )
    records = (f"{name},sha256={_hash(content)},{len(content)}" for name, content in files.items())
    files[f"{info}/RECORD"] = _lines(*records, f"{info}/RECORD,,")
    path = folder / f"{store.WHEEL_PACKAGE}-{__version__}-{wheel_tag()}.whl"
    draft = path.with_suffix(".tmp")
    try:
        with zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, content in files.items():
                archive.writestr(name, content)
        return draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def wheel_tag() -> str:
    python = f"cp{sys.version_info.major}{sys.version_info.minor}"
    abi = python + ("t" if sysconfig.get_config_var("Py_GIL_DISABLED") else "")
    system, *details = sysconfig.get_platform().split("-")
    if system == "macosx":  # pip knows no arm64 before macOS 11, and no minor versions from then on
        machine, (major, minor, *_) = platform.machine(), map(int, f"{details[0]}.0".split("."))
        version = (max(major, 11), 0) if major >= 11 or machine == "arm64" else (major, minor)
        details = [*map(str, version), machine]
    return f"{python}-{abi}-{'_'.join([system, *details]).replace('.', '_')}"


def _lines(*lines: str) -> bytes:
    return "".join(f"{line}\n" for line in lines).encode()


def _hash(content: bytes) -> str:
    return base64.urlsafe_b64encode(hashlib.sha256(content).digest()).rstrip(b"=").decode()
