"""CSV, TSV and plain text as they are really saved."""

import gzip
import io
import struct
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io

from htp_numba._cli import main
from htp_numba._cli.workbook import workbook_text

NAMES = ["café", "b, c", "=d"]
M = pd.DataFrame([[4.5, 1, 0], [2, 1005, -1], [0, 1.25, 3]], NAMES, NAMES)
X = np.array([1.0, 2, 0.5])
Q = -(M @ X)
BARE = M.to_csv(header=False, index=False)
NUMBERED = pd.DataFrame(M.to_numpy())

MATRICES = {
    "bare": BARE,
    "header": M.to_csv(index=False),
    "labels": M.to_csv(header=False),
    "both": M.to_csv(),
    "named corner": M.to_csv(index_label="asset"),
    "other order": M[NAMES[::-1]].to_csv(),
    "all quoted": M.to_csv(quoting=1),
    "numbered": NUMBERED.to_csv(),
    "numbered header": NUMBERED.to_csv(index=False),
    "numbered rows": NUMBERED.to_csv(header=False),
    "years": M.set_axis([2001, 2002, 2003]).set_axis([2001, 2002, 2003], axis=1).to_csv(),
    "R's write.table": M.to_csv(sep=" ", index_label=False, quoting=2),
    "aligned": NUMBERED.to_string(),
    "title and gaps": "Stiffness, 2024\n\n,,,\n" + M.to_csv().replace("\n", "\n\n") + ",,,\n",
    "margins": "".join(f",{line},\n" for line in BARE.splitlines()),
    "comments": "# by numpy\n" + BARE.replace(",", "   ") + "% end",
    "pipes": BARE.replace(",", " | "),
    "Excel's hint": "sep=;\r\n" + M.to_csv(sep=";", decimal=",", lineterminator="\r\n"),
    "quoted commas": M.to_csv(decimal=","),
    "tabs and commas": M.to_csv(sep="\t", decimal=",", header=False, index=False),
    "grouped": BARE.replace("1005.0", '"1,005.0"'),
    "grouped with points": M.to_csv(sep=";", decimal=",").replace("1005,0", "1.005,0"),
    "typeset": BARE.replace(",", ";")
    .replace("1005", "1\u202f005")
    .replace("-1.0", "\u22121.0")
    .replace("4.5", "0.45D+1"),
    "brackets": BARE.replace("-1.0", "(1.0)"),
    "units": BARE.replace("4.5", "450%").replace("1005.0", "$1005").replace("-1.0", "\u20131.0 \u20ac"),
    "notes and footer": M.assign(remark=["see below", "", "new, unchecked"]).to_csv()
    + "Source: survey, 2024\n",
    "old Mac": BARE.replace("\n", "\r"),
    **{encoding: M.to_csv().encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    "gzip": gzip.compress(BARE.encode()),
}
VECTORS = {
    "column": Q.to_csv(header=False, index=False),
    "row": ",".join(map(str, Q)),
    "series": Q[::-1].to_csv(),
    "named series": Q[::-1].rename("q").to_csv(index_label="name"),
    "labelled row": Q[::-1].to_frame().T.to_csv(index=False),
    "numbered series": pd.Series(Q.to_numpy()).to_csv(),
    "series without index": Q.to_csv(index=False),
    "decimal commas": "q\n" + "".join(f"{value}\n".replace(".", ",") for value in Q),
}


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(*contents, options=("-o", "x.npy")):
        for name, content in zip(("M.csv", "q.csv"), contents, strict=False):
            Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return main(["solve", *["M.csv", "q.csv"][: len(contents)], *options]), capsys.readouterr().err

    return run


@pytest.mark.parametrize(
    "contents",
    [
        *((text, VECTORS["column"]) for text in MATRICES.values()),
        *((MATRICES["both"], text) for text in VECTORS.values()),
        (M.assign(q=Q).to_csv(),),
        (M.assign(load=Q)[["load", *NAMES]].to_csv(),),
        (M.assign(q=Q).to_csv(header=False, index=False),),
        (M.assign(q=Q).to_csv().replace(",q", ","),),
    ],
    ids=[
        *MATRICES,
        *VECTORS,
        "q as the last column",
        "q by another name",
        "q without a header",
        "q without a name",
    ],
)
def test_is_read_right(run, contents):
    assert run(*contents) == (0, "")
    np.testing.assert_allclose(np.load("x.npy"), X)


@pytest.mark.parametrize(
    ("matrix", "q", "message"),
    [
        ("1,2\n,4\n", "1\n2", "M.csv: line 2: cell 1 is empty"),
        (",2\n3,4\n", "1\n2", "M.csv: line 1: cell 1 is empty"),
        ("1,2,3\n4,n/a,6\n7,8,9", "1\n2\n3", "line 2: cell 2 'n/a' is not a number"),
        ("1,2,3\n4,5\n7,8,9", "1\n2\n3", "line 2 has 2 cells, but line 3 has 3"),
        ("5,6\n1,2\n3,4", "1\n2", "3 rows of 2 numbers; numbers can be a header"),
        ("1,234;2\n3;4,567", "1\n2", "'1,234' may be a decimal mark or group thousands"),
        ("1,5;2\n3;4.5", "1\n2", "both decimal points and decimal commas"),
        ("1;0\n0;1", "0,5\n1,5", "q.csv: line 2: '1,5' may be one number, or a row's number and its value"),
        ("1,2\n3,4\nn/a,n/a", "1\n2", "line 3: 'n/a,n/a' holds no numbers"),
        (
            "a;b\n2.000;500\n500;2.000",
            "1\n2",
            "the point in '2.000' may be a decimal mark or group thousands",
        ),
        ("2,5;0\n0;1", "-4.000\n1", "q.csv: the point in '-4.000' may be"),
        ("1,0\n0,1", "1 200\n2 500", "'1 200' may be one number, or a row's number and its value"),
        ("2,\n,2", "1\n2", "M.csv: line"),
        ("b,a,\n0,1,a\n2,0,b", "1\n2", "may hold notes, or the labels of the rows"),
        ("2,1\n1,", "1\n2", "M.csv: line 2: cell 2 is empty"),
        ("2,1,5\n1,2,6", "1\n2", "M.csv: M must be square"),
        ("1,2\n3,4", "#N/A\n2", "q.csv"),
        ("\n \n", "1", "holds no numbers"),
    ],
)
def test_fault_or_ambiguity_is_named(run, matrix, q, message):
    status, error = run(matrix, q)
    assert status == 2
    assert message in error


@pytest.mark.parametrize(("mark", "x"), [(",", 2), (".", 0.002)])
def test_decimal_flag_decides(run, mark, x):
    assert run("1,000;0\n0;1", "-2\n1", options=("--decimal", mark, "-o", "x.npy"))[0] == 0
    np.testing.assert_allclose(np.load("x.npy"), [x, 0])


def test_output_has_labels_only_if_the_input_has(run):
    run(MATRICES["both"], VECTORS["series"], options=("-o", "x.csv"))
    found = pd.read_csv("x.csv")
    assert found.to_dict("list") == {"label": ["café", "b, c", "'=d"], "x": pytest.approx(X)}
    run(MATRICES["numbered"], VECTORS["column"], options=("-o", "x.csv"))
    np.testing.assert_allclose(np.loadtxt("x.csv"), X)


def test_labels_that_partly_match_get_a_warning(run):
    status, error = run(MATRICES["both"], Q.rename({"café": "tea"}).to_csv())
    assert (status, "warning: q and M's rows must have the same labels" in error) == (0, True)


@pytest.mark.parametrize(
    ("text", "x"),
    [
        ("lower,upper\n0,5\n0,6", [5, 0]),
        ("lower,upper\n0,5\n1,6", [5, 1]),
        (",Upper,Lower\na,\u221e,0\nb,6,-2", [9, -2]),
    ],
)
def test_file_with_both_bounds(run, text, x):
    Path("bounds.csv").write_text(text, encoding="utf-8")
    assert (
        run("1,0\n0,1", "-9\n9", options=("--lower", "bounds.csv", "--upper", "bounds.csv", "-o", "x.npy"))[0]
        == 0
    )
    assert np.load("x.npy").tolist() == x


def test_decimal_flag_spares_a_file_that_is_separated_by_commas(run):
    assert run("2,000;0\n0;1", "a,-4.5\nb,1", options=("--decimal", ",", "-o", "x.npy"))[0] == 0
    assert np.load("x.npy").tolist() == [2.25, 0]


def test_numbers_as_labels_in_another_order(run):
    assert run(",2,0,1\n2,1,0,0\n0,0,1,0\n1,0,0,1", ",0\n0,-1\n1,-2\n2,-3")[0] == 0
    np.testing.assert_allclose(np.load("x.npy"), [3, 1, 2])


def test_workbook(run):
    M.assign(q=Q).rename(index={"=d": "d"}, columns={"=d": "d"}).to_excel("book.xlsx")
    assert run(Path("book.xlsx").read_bytes()) == (0, "")
    np.testing.assert_allclose(np.load("x.npy"), X)


def test_npz_that_mentions_a_workbook_s_folder(run):
    np.savez("both.npz", note=np.frombuffer(b"xl/", np.uint8), M=M, q=Q)
    assert run(Path("both.npz").read_bytes()) == (0, "")


def test_mat_file_that_also_holds_a_matlab_string(run):
    def element(kind, content):
        return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)

    scipy.io.savemat("both.mat", {"M": M.to_numpy(), "q": Q.to_numpy()})
    reference = (
        element(6, struct.pack("<II", 13, 0))
        + element(5, struct.pack("<ii", 1, 1))
        + element(1, b"")
        + element(6, bytes(4))
    )
    names = b"".join(element(1, name) for name in (b"title", b"MCOS", b"string"))
    opaque = element(14, element(6, struct.pack("<II", 17, 0)) + names + element(14, reference))
    assert run(Path("both.mat").read_bytes() + opaque) == (0, "")
    np.testing.assert_allclose(np.load("x.npy"), X)


SHEET = [[4, 1, 1, -9], [1, 3, -1, -4], [1, -1, 5, -14]]


def workbook(rows, writer="openpyxl"):
    pd.DataFrame(rows).to_excel("book.xlsx", header=False, index=False, engine=writer)
    return Path("book.xlsx").read_bytes()


def assert_solves_sheet(run, *contents, options=()):
    assert run(*contents, options=("-o", "x.npy", *options)) == (0, "")
    np.testing.assert_allclose(np.load("x.npy"), [1, 2, 3])


def edited(book, edit):
    with zipfile.ZipFile(io.BytesIO(book)) as source, zipfile.ZipFile(copy := io.BytesIO(), "w") as target:
        for name in source.namelist():
            target.writestr(name, edit(source.read(name)))
    return copy.getvalue()


def test_workbook_with_a_stale_size(run):
    assert_solves_sheet(run, edited(workbook(SHEET), lambda part: part.replace(b"A1:D3", b"A1:C2")))


@pytest.mark.parametrize("writer", ["openpyxl", "xlsxwriter"])
def test_formula_without_a_value_is_refused(run, writer):
    status, error = run(workbook([*SHEET[:2], [1, -1, 5, "=-7*2"]], writer))
    assert status == 2
    assert "cell D3 holds a formula" in error
    assert "save it once" in error


def test_formula_with_a_saved_value(run):
    book = workbook([*SHEET[:2], [1, -1, 5, "=-7*2"]], "xlsxwriter")
    assert_solves_sheet(run, edited(book, lambda part: part.replace(b"</f><v>0</v>", b"</f><v>-14</v>")))


def test_workbook_with_decimal_commas_in_text(run):
    book = workbook([["2,000", 0.5, "0,500", -4.5], *SHEET[1:]])
    assert_solves_sheet(run, book, options=("--decimal", ","))
    assert "--decimal" in run(workbook([["4,000", 1, 1, -9], *SHEET[1:]]))[1]


def test_frame_with_q_and_no_labels(run):
    assert_solves_sheet(run, pd.DataFrame(SHEET).to_csv())
    pd.DataFrame(SHEET).to_excel("book.xlsx")
    assert_solves_sheet(run, Path("book.xlsx").read_bytes())


@pytest.mark.parametrize("separator", [",", ";", "\t"])
@pytest.mark.parametrize(
    "names", [["a", "#b", "c"], ["#1", "#2", "#3"], ["% a", "b", "% c"], ["a\nb", "c", "d\n\n# e"]]
)
def test_labels_that_look_like_comments_or_hold_line_breaks(run, names, separator):
    frame = pd.DataFrame(SHEET, names, [*names, "q"])
    assert_solves_sheet(run, "# a comment\n" + frame.to_csv(sep=separator))
    assert_solves_sheet(run, frame[names[::-1]].to_csv(sep=separator), frame["q"][::-1].to_csv(sep=separator))


def test_row_that_is_commented_out(run):
    assert_solves_sheet(run, "4,1,1,-9\n# 9,9,9,9\n1,3,-1,-4\n1,-1,5,-14\n")
    assert_solves_sheet(
        run, ",a,b,c\na,4,1,1\n# old,9,9,9\nb,1,3,-1\nc,1,-1,5\n", "a,-9\n# old,1\nb,-4\nc,-14\n"
    )


def test_faulty_row_with_a_marked_label_is_no_comment(run):
    status, error = run(",a,#b,c\na,4,1,1\n#b,1,x,-1\nc,1,-1,5\n")
    assert status == 2
    assert "the row '#b'" in error


def test_row_of_totals_is_named_as_the_cause(run):
    status, error = run(",a,b,q\na,4,1,-9\nb,1,3,-4\nTotal,5,4,-13\n")
    assert status == 2
    assert "remove any row of totals" in error


def test_cell_that_is_only_formatted_adds_nothing(run):
    book = openpyxl.load_workbook(io.BytesIO(workbook(SHEET)))
    book.active["XFD10000"].number_format = "0.00"
    book.save(saved := io.BytesIO())
    assert len(workbook_text(io.BytesIO(saved.getvalue()), None)[0]) < 100
    assert_solves_sheet(run, saved.getvalue())


def test_matrix_market_files_without_rows(run):
    banner = "%%MatrixMarket matrix array real general\n"
    assert run(f"{banner}0 0\n", f"{banner}0 1\n") == (0, "")


def test_unsigned_integer_must_be_whole(run):
    status, error = run("%%MatrixMarket matrix array unsigned-integer general\n1 1\n2.7\n", "-1")
    assert (status, "'2.7' is not one unsigned-integer" in error) == (2, True)
