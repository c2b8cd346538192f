import bz2
import gzip
import io
import json
import os
import pickle
import struct
import threading
import zipfile
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

from htp_numba._cli import main

M = np.array([[4.0, 1, 0], [2, 5, 1], [0, 1, 3]])
Q = np.array([-4.0, 1, -6])


def npy_header(shape):
    stream = io.BytesIO()
    np.lib.format.write_array_header_1_0(stream, {"descr": "<f8", "fortran_order": False, "shape": shape})
    return stream.getvalue()


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sparse = sp.csr_array(M)
    np.savez("both.npz", M=M, q=Q)
    np.savez_compressed("named.npz", A=M, b=Q)
    np.savez("infeasible.npz", M=-M, q=Q)
    np.savez("object.npz", M=np.array(sparse, object), q=Q)
    scipy.io.savemat("dense.mat", {"M": M, "q": Q})
    scipy.io.savemat("sparse.mat", {"M": sparse, "q": sp.csc_array(Q[:, None])}, do_compression=True)
    scipy.io.savemat("old.mat", {"M": M, "q": Q}, format="4")
    scipy.io.savemat("nested.mat", {"model": {"lcp": {"M": sparse, "q": Q}, "name": "a"}})
    scipy.io.savemat("two.mat", {"a": {"M": M, "q": Q}, "b": {"M": -M}})
    scipy.io.savemat("struct.mat", {"M": {"a": 1}, "q": Q})
    for name, array in {"M": M, "q": Q, "short": Q[:2], "nan": M * np.nan}.items():
        np.save(name, array)
    sp.save_npz("M.npz", sparse)
    scipy.io.mmwrite("M.mtx", sparse)
    scipy.io.mmwrite("q.mtx", Q[:, None])
    text = Path("M.mtx").read_text()
    contents = {
        "M.mtx.gz": gzip.compress(text.encode()),
        "M.mtx.bz2": bz2.compress(text.encode()),
        "dressed.mtx": text.upper().replace("1 1 4", "1 1 +4.0E+00").encode() + b"% the end\n",
        "short.mtx": b"%%MatrixMarket matrix array real symmetric\n3 3\n4\n1\n0\n5\n",
        "full.mtx": b"%%MatrixMarket matrix array real symmetric\n2 2\n4\n1\n1\n5\n",
        "both.mtx": text.replace("general", "symmetric").encode(),
        "big_endian.mat": b"".join(
            struct.pack(">5i", 1000, 3, array.size // 3, 0, 2) + name + array.astype(">f8").tobytes("F")
            for name, array in {b"M\0": M, b"q\0": Q}.items()
        ),
        "windows.mtx": text.replace("\n", "\r\n").encode("utf-8-sig"),
        "wide.mtx": text.encode("utf-16"),
        "cut.mtx": text[:-12].encode(),
        "empty.npy": b"",
        "cut.npz": Path("both.npz").read_bytes()[:200],
        "cut.mat": Path("dense.mat").read_bytes()[:200],
        "pickle.npy": pickle.dumps(M),
        "new.mat": b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM",
        "huge.npy": npy_header((10**7, 10**7)),
        "huge.mtx": b"%%MatrixMarket matrix array real general\n10000000 10000000\n1\n",
        "vast.mtx": b"%%MatrixMarket matrix coordinate real general\n100000000000 100000000000 1\n1 1 1\n",
    }
    for name, content in contents.items():
        Path(name).write_bytes(content)
    with zipfile.ZipFile("huge.npz", "w") as archive:
        archive.writestr("M.npy", contents["huge.npy"])
        archive.writestr("q.npy", contents["huge.npy"])


@pytest.mark.parametrize(
    "arguments",
    [
        "both.npz",
        "named.npz --m-name A --q-name b",
        "dense.mat",
        "sparse.mat",
        "old.mat",
        "M.npy q.npy",
        "M.npz q.mtx",
        "M.mtx q.npy",
        "M.mtx.gz q.mtx",
        "windows.mtx q.mtx",
        "wide.mtx q.mtx",
        "M.mtx.bz2 q.mtx",
        "dressed.mtx q.mtx",
        "big_endian.mat",
        "nested.mat",
        "two.mat --m-name a.M",
        "both.npz --thorough",
        "dense.mat q.npy",
    ],
)
def test_reads_every_format(arguments, capsys):
    assert main(["solve", *arguments.split(), "--json"]) == 0
    out, err = capsys.readouterr()
    summary = json.loads(out)
    assert (summary["status"], summary["support"], err) == ("solved", [0, 2], "")
    assert summary["values"] == pytest.approx([1, 2])


@pytest.mark.parametrize(
    ("name", "read"),
    [
        ("x.npz", lambda path: np.load(path)["x"]),
        ("x.mat", lambda path: scipy.io.loadmat(path)["x"]),
        ("x.json", lambda path: json.loads(Path(path).read_text())["x"]),
        ("x.npy", np.load),
        ("x.mtx", scipy.io.mmread),
        ("x.csv", np.loadtxt),
    ],
)
def test_writes_every_format(name, read, capsys):
    assert main(["solve", "both.npz", "-o", name]) == 0
    np.testing.assert_allclose(np.ravel(read(name)), [1, 0, 2], rtol=1e-15)
    assert capsys.readouterr().out.startswith("solved")


@pytest.mark.parametrize(
    ("arguments", "x"),
    [
        ("both.npz --lower -inf", np.linalg.solve(M, -Q)),
        ("both.npz --upper caps.npy", [0.5, 0, 2]),
        ("boxed.mat", [1, -0.1, 1]),
        ("boxed.mat --upper inf --lower 0", [1, 0, 2]),
    ],
)
def test_bounds_from_flags_and_fields(arguments, x):
    np.save("caps.npy", [0.5, 9, 9])
    scipy.io.savemat("boxed.mat", {"M": M, "q": Q, "lower": [0, -0.1, 0], "upper": 1})
    assert main(["solve", *arguments.split(), "-o", "x.npy"]) == 0
    np.testing.assert_allclose(np.load("x.npy"), x)


def test_verbose_leaves_json_whole(capsys):
    main(["solve", "both.npz", "--verbose", "--json"])
    out, err = capsys.readouterr()
    assert json.loads(out)["success"]
    assert "chain" in err


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_pipes_and_modes(monkeypatch):
    os.mkfifo("in"), os.mkfifo("out.csv")
    received, data = [], Path("both.npz").read_bytes()
    ends = [lambda: Path("in").write_bytes(data), lambda: received.append(Path("out.csv").read_text())]
    threads = [threading.Thread(target=end, daemon=True) for end in ends]
    for thread in threads:
        thread.start()
    assert main(["solve", "in", "-o", "out.csv"]) == 0
    threads[1].join(30)
    assert [float(word) for word in received[0].split()] == pytest.approx([1, 0, 2])
    assert Path("out.csv").is_fifo()

    Path("x.npy").touch(0o600)
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(data)))
    assert main(["solve", "-", "-o", "x.npy"]) == 0
    assert Path("x.npy").stat().st_mode & 0o777 == 0o600


def test_unsolved_problem_exits_with_1():
    assert main(["solve", "infeasible.npz", "-o", "x.npz"]) == 1
    with np.load("x.npz") as saved:
        assert (saved["status"], saved["success"], saved["certificate"].shape) == ("infeasible", False, (3,))


def test_failed_write_keeps_the_old_file(monkeypatch, capsys):
    def fill_the_disk(file, **_):
        file.write(b"partial")
        raise OSError(28, "No space left on device")

    Path("x.npz").write_text("old")
    before = set(Path().iterdir())
    monkeypatch.setattr(np, "savez", fill_the_disk)
    assert main(["solve", "both.npz", "-o", "x.npz"]) == 2
    assert (Path("x.npz").read_text(), set(Path().iterdir())) == ("old", before)
    assert "x.npz: cannot be written: No space left" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("absent.npz", "absent.npz: No such file"),
        ("named.npz", "named.npz: no variable 'M'; variables present: A, b"),
        ("dense.mat --q-name b", "dense.mat: no variable 'b'; variables present: M, q"),
        ("M.npy", "M.npy: holds a single array"),
        ("M.npz", "M.npz: holds a single array"),
        ("M.npy short.npy", "short.npy: q must be a vector of length 3"),
        ("nan.npy q.npy", "nan.npy: M must be finite"),
        ("object.npz", "object.npz: holds pickled objects"),
        ("pickle.npy q.npy", "pickle.npy: not a .npy"),
        ("struct.mat", "struct.mat: variable 'M' is a struct"),
        ("new.mat", "'-v7'"),
        ("empty.npy q.npy", "empty.npy: the file is empty"),
        ("cut.npz", "cut.npz: damaged"),
        ("cut.mat", "cut.mat: "),
        ("cut.mtx q.npy", "cut.mtx: "),
        ("short.mtx q.npy", "cut short: its header calls for 6 entries, but it lists 4"),
        ("full.mtx q.npy", "lists one triangle, not both"),
        ("both.mtx q.npy", "has both (1, 2) and (2, 1)"),
        ("two.mat", "more than one variable 'M'"),
        ("both.npz --lower 2 --upper 1", "lower must not exceed upper"),
        ("both.npz --upper short.npy", "short.npy: upper must be a vector of length 3"),
        ("huge.npy q.npy", "huge.npy: its header claims"),
        ("huge.npz", "huge.npz: its header claims"),
        ("huge.mtx q.npy", "huge.mtx: its header claims"),
        ("vast.mtx q.npy", "vast.mtx: its header claims"),
        ("both.npz -o both.npz", "would overwrite an input"),
        ("both.npz -o absent/x.npz", "does not exist"),
        ("both.npz -o x.xlsx", "x.xlsx: the output's name must end in"),
        ("both.npz --tol -1", "tol must be positive"),
    ],
)
def test_bad_input_exits_with_2_and_one_line(arguments, message, capsys):
    assert main(["solve", *arguments.split()]) == 2
    out, err = capsys.readouterr()
    assert (out, err.count("\n")) == ("", 1)
    assert message in err


def test_paper_command(run_python):
    printed = run_python(
        "import runpy, sys; sys.argv[1:] = ['paper']; runpy.run_module('htp_numba', run_name='__main__')"
    )
    rows = [line.split() for line in printed.splitlines()]
    assert ["htp", "35", "4.15e-06"] in [row[:3] for row in rows]
    assert [row[-1] for row in rows if row[:1] == ["solve"]] == ["1/1", "1/1", "10/10", "10/10"]


@pytest.mark.parametrize(
    ("entry", "x"), [("0.25D+1", 2), ("2.5", 2), ("2,5", None), ("2 .5", None), ("2x", None)]
)
def test_matrix_market_numbers_are_read_whole_or_refused(entry, x, capsys):
    Path("one.mtx").write_text(f"%%MatrixMarket matrix coordinate real general\n% d\n1 1 1\n1 1 {entry}\n")
    np.save("five.npy", [-5])
    status = main(["solve", "one.mtx", "five.npy", "--json"])
    out, err = capsys.readouterr()
    if x is None:
        assert status == 2
        assert f"one.mtx: line 4: '1 1 {entry}'" in err
    else:
        assert json.loads(out)["values"] == pytest.approx([x])
