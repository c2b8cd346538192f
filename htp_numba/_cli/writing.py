"""Writing a result to a file, which appears whole or not at all."""

import csv
import io
import json
import os
import secrets
import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np
import scipy.io

from .._labels import Labels
from .._result import Result
from .cells import FORMULA_STARTS

SUFFIXES = (".npz", ".mat", ".json", ".npy", ".mtx", ".txt", ".csv")


def check_output(path: Path, inputs: Sequence[Path]) -> None:
    """Refuse a destination that cannot be written before time is spent on solving."""
    if path.suffix.lower() not in SUFFIXES and not _is_stream(path):
        raise ValueError(f"{path}: the output's name must end in one of {', '.join(SUFFIXES)}")
    if not path.parent.is_dir():
        raise ValueError(f"{path}: the folder {path.parent} does not exist")
    if path.is_dir():
        raise ValueError(f"{path}: is a folder")
    if path.is_file() and any(source.exists() and path.samefile(source) for source in inputs):
        raise ValueError(f"{path}: the output would overwrite an input")


def _is_stream(path: Path) -> bool:
    return path.is_fifo() or path.is_char_device()


def write_result(path: Path, result: Result, summary: dict[str, Any], labels: Labels) -> None:
    content = io.BytesIO()
    try:
        if path.suffix.lower() == ".csv" and labels is not None:
            content.write(_labelled_csv(result, labels))
        else:
            _write(content, path.suffix.lower(), result, summary)
        if _is_stream(path):
            path.write_bytes(content.getbuffer())
        else:
            _replace(path.resolve(), content)  # write through a link rather than over it
    except OSError as error:
        raise ValueError(f"{path}: cannot be written: {error.strerror or error}") from error


def _replace(target: Path, content: io.BytesIO) -> None:
    draft = target.with_name(f".htp-numba-{secrets.token_hex(6)}.tmp")
    try:
        with draft.open("xb") as file:
            if target.exists():
                shutil.copymode(target, draft)
            file.write(content.getbuffer())
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def _labelled_csv(result: Result, labels: list[Any]) -> bytes:
    """A label that a spreadsheet would run as a formula gets a leading apostrophe."""
    text = io.StringIO()
    guarded = (f"'{label}" if str(label).startswith(FORMULA_STARTS) else label for label in labels)
    rows = zip(guarded, (f"{value:.17g}" for value in result.x), strict=True)
    csv.writer(text, lineterminator="\n").writerows([("label", "x"), *rows])
    return text.getvalue().encode()


def _write(file: IO[bytes], suffix: str, result: Result, summary: dict[str, Any]) -> None:
    vectors = {"x": result.x, "w": result.w}
    if result.certificate is not None:
        vectors["certificate"] = result.certificate
    names = "success", "status", "message", "method", "nit", "proved_sparsest", "fewest_possible"
    fields = {name: summary[name] for name in names}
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
