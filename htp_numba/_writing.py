"""Writing a result to a file, which appears whole or not at all."""

import json
import os
import secrets
from collections.abc import Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np
import scipy.io

from ._result import Result

SUFFIXES = (".npz", ".mat", ".json", ".npy", ".mtx", ".txt", ".csv")


def check_output(path: Path, inputs: Sequence[Path]) -> None:
    """Refuse a hopeless destination before time is spent on solving."""
    if path.suffix.lower() not in SUFFIXES:
        raise ValueError(f"{path}: the output's name must end in one of {', '.join(SUFFIXES)}")
    if not path.parent.is_dir():
        raise ValueError(f"{path}: the folder {path.parent} does not exist")
    if path.is_dir():
        raise ValueError(f"{path}: is a folder")
    if path.exists() and any(source.exists() and path.samefile(source) for source in inputs):
        raise ValueError(f"{path}: the output would overwrite an input")


def write_result(path: Path, result: Result, summary: dict[str, Any]) -> None:
    target = path.resolve()  # write through a link rather than over it
    draft = target.with_name(f".htp-numba-{secrets.token_hex(6)}.tmp")
    try:
        with draft.open("xb") as file:
            _write(file, path.suffix.lower(), result, summary)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        raise ValueError(f"{path}: cannot be written: {error.strerror or error}") from error
    finally:
        draft.unlink(missing_ok=True)


def _write(file: IO[bytes], suffix: str, result: Result, summary: dict[str, Any]) -> None:
    vectors = {"x": result.x, "w": result.w}
    if result.certificate is not None:
        vectors["certificate"] = result.certificate
    fields = {name: summary[name] for name in ("success", "status", "message", "method", "nit")}
    fields |= {"residual": result.residual, **vectors}
    if suffix == ".npz":
        np.savez(file, **fields)
    elif suffix == ".mat":
        scipy.io.savemat(file, fields, oned_as="column")
    elif suffix == ".json":
        file.write(json.dumps(summary | {name: vector.tolist() for name, vector in vectors.items()}).encode())
    elif suffix == ".npy":
        np.save(file, result.x)
    elif suffix == ".mtx":
        scipy.io.mmwrite(file, result.x[:, None], precision=17, symmetry="general")
    else:
        np.savetxt(file, result.x, fmt="%.17g")
