"""The `htp-numba` command."""

import argparse
import contextlib
import json
import math
import sys
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor
from pathlib import Path
from typing import Any

from .. import __version__
from .._api.solve import solve
from .._compile import USES_PRIVATE_PARTS, announcing, solving_time
from .._driver.route import METHODS
from .._labels import Labels, are_names, labels_of
from .._result import Result
from .paper import print_tables
from .reading import Sources, order_of, read_problem, read_vector
from .writing import SUFFIXES, check_output, write_result

SOLVED, NOT_SOLVED, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130


def main(argv: Sequence[str] | None = None) -> int:
    args = _parser().parse_args(_with_bounds_attached(sys.argv[1:] if argv is None else argv))
    try:
        with announcing(_say_once()) if args.run is not _compile else contextlib.nullcontext():
            return int(args.run(args))
    except KeyboardInterrupt:
        print("htp-numba: interrupted", file=sys.stderr)
        return INTERRUPTED


def _say_once() -> Callable[[str], None]:
    notices = iter(["htp-numba: compiling, which is done once and can take a minute\n"])
    return lambda _: print(next(notices, ""), end="", file=sys.stderr, flush=True)


def _compile(args: argparse.Namespace) -> int:
    from .._ahead.wheel import portable_target
    from .._ahead.workers import compile_everything

    try:
        if args.native and args.wheel is None:
            raise ValueError("--native needs --wheel; without it, the code is for this processor anyway")
        if args.wheel is not None and not USES_PRIVATE_PARTS:
            raise ValueError(
                "a wheel needs private parts of Numba, which are switched off or failed their self-test"
            )
        if args.wheel is not None:
            args.wheel.mkdir(parents=True, exist_ok=True)
        wheel = compile_everything(
            None if args.wheel is None or args.native else portable_target(), args.wheel
        )
    except (ValueError, OSError) as error:
        print("htp-numba:", error, file=sys.stderr)
        return BAD_INPUT
    except BrokenExecutor:
        print(
            "htp-numba: a worker was killed, perhaps for lack of memory; run again to go on", file=sys.stderr
        )
        return NOT_SOLVED
    print(wheel or "htp-numba: everything is compiled", file=sys.stdout if wheel else sys.stderr)
    return SOLVED


def _with_bounds_attached(words: Sequence[str]) -> list[str]:
    """argparse would take the -inf of `--lower -inf` for a flag."""
    joined: list[str] = []
    for word in words:
        if joined and joined[-1] in ("--lower", "--upper") and not word.startswith("--"):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="htp-numba", description="Sparse solutions of x >= 0, w = M x + q >= 0, x'w = 0."
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    paper = commands.add_parser("paper", help="recompute Tables 1 and 3 of Shang et al. (2015)")
    paper.add_argument("--full", action="store_true", help="all sizes up to 10,000, with 100 runs each")
    paper.set_defaults(run=lambda args: SOLVED if print_tables(args.full) else NOT_SOLVED)

    ahead = commands.add_parser("compile", help="compile everything now, so that later calls only load it")
    ahead.add_argument("--wheel", type=Path, metavar="DIR", help="write a wheel of the machine code to DIR")
    ahead.add_argument("--native", action="store_true", help="make the wheel for this processor alone")
    ahead.set_defaults(run=_compile)

    files = commands.add_parser(
        "solve",
        help="solve a problem stored in files",
        epilog="Exit status: 0 solved, 1 not solved, 2 bad input.",
    )
    add = files.add_argument
    add(
        "problem",
        type=Path,
        metavar="PROBLEM",
        help="M and q in one .npz or .mat; or M alone, also .npy, .mtx or CSV; - is standard input",
    )
    add("q", type=Path, metavar="Q", nargs="?", help="q, if PROBLEM holds M alone")
    add("-o", "--output", type=Path, metavar="OUT", help=f"write the result ({', '.join(SUFFIXES)})")
    add("--json", action="store_true", help="print the summary as JSON")
    add("--m-name", metavar="NAME", help="M's variable in a .npz or .mat file (default: M)")
    add("--q-name", metavar="NAME", help="q's variable in a .npz or .mat file (default: q)")
    add(
        "--lower",
        metavar="BOUND",
        help="a number or a file (default: the variable lower if there is one, or 0)",
    )
    add(
        "--upper",
        metavar="BOUND",
        help="a number or a file (default: the variable upper if there is one, or inf)",
    )
    add("--noise", metavar="SIZE", help="how far each entry of q may be off: a number or a file")
    add(
        "--decimal",
        choices=[".", ","],
        metavar="MARK",
        help="a text file's decimal mark, where that is ambiguous",
    )
    add("--method", choices=METHODS, default="auto")
    add("--tol", type=float, default=1e-9, help="largest residual that counts as solved (default: 1e-9)")
    add("--max-iter", type=int, metavar="N")
    add("--time-limit", type=float, metavar="SECONDS")
    effort = files.add_mutually_exclusive_group()
    effort.add_argument("--no-sparsify", action="store_true", help="take the first solution found")
    effort.add_argument(
        "--thorough", action="store_true", help="search ten times as long for a sparser solution"
    )
    effort.add_argument(
        "--exact", action="store_true", help="go on until x is proved sparsest, by default for up to 60 s"
    )
    add("--verbose", action="store_true", help="print a table of the stages while they run")
    files.set_defaults(run=_solve_files)
    return parser


def _solve_files(args: argparse.Namespace) -> int:
    bounds = {
        name: _number_or_path(word)
        for name in ("lower", "upper", "noise")
        if (word := getattr(args, name)) is not None
    }
    commas_seen: list[bool] = []
    paths = {"M": args.problem, "q": args.q} | bounds
    try:
        if args.output is not None:
            check_output(args.output, [path for path in paths.values() if isinstance(path, Path)])
        problem = read_problem(
            Sources(args.problem, args.q, args.m_name, args.q_name, args.decimal), commas_seen
        )
        for name, bound in bounds.items():
            problem[name] = (
                read_vector(bound, name, args.decimal, order_of(problem["M"]), commas_seen)
                if isinstance(bound, Path)
                else bound
            )
        began = solving_time()
        result = _solve(problem, args, paths)
        summary = _summary(result, solving_time() - began)
        if args.output is not None:
            write_result(args.output, result, summary, _labels(problem))
    except ValueError as error:
        print("htp-numba:", *str(error).split(), file=sys.stderr)
        return BAD_INPUT
    if args.json:
        print(json.dumps(summary))
    else:
        print(f"{result.status}: {result.message}")
        print(f"n = {summary['n']}, {summary['nonzeros']} nonzero, residual {result.residual:.1e}")
        if result.success:
            print(f"proved sparsest: {'yes' if result.proved_sparsest else 'no'}")
            print(f"fewest possible nonzeros: {result.fewest_possible}")
        print(f"method {result.method}, {result.nit} iterations, {summary['seconds']:.3g} s")
    return SOLVED if result.success else NOT_SOLVED


def _number_or_path(word: str) -> float | Path:
    try:
        return float(word.replace("\u221e", "inf"))
    except ValueError:
        return Path(word)


def _labels(problem: dict[str, Any]) -> Labels:
    """The labels of x, which are M's or else q's."""
    axes = [*labels_of(problem["M"]), *labels_of(problem["q"])]
    return next(
        (labels for labels in axes if are_names(labels) and len(labels or ()) == order_of(problem["M"])), None
    )


def _solve(problem: dict[str, Any], args: argparse.Namespace, paths: dict[str, Any]) -> Result:
    """Run the `solve` command. With --json, standard output is kept for the summary."""
    try:
        with warnings.catch_warnings(), contextlib.redirect_stdout(sys.stderr if args.json else sys.stdout):
            warnings.simplefilter("always", UserWarning)
            warnings.showwarning = lambda message, *_, **__: print(
                f"htp-numba: warning: {message}", file=sys.stderr
            )
            return solve(
                **problem,
                method=args.method,
                tol=args.tol,
                max_iter=args.max_iter,
                time_limit=args.time_limit,
                sparsify="exact" if args.exact else "thorough" if args.thorough else not args.no_sparsify,
                progress=sys.stderr.isatty(),
                verbose=args.verbose,
            )
    except (ValueError, TypeError, MemoryError) as error:
        cause = str(error) or "the problem does not fit in memory"
        path = paths.get(cause.split()[0])  # input errors begin with the name of the argument
        raise ValueError(f"{path if isinstance(path, Path) else args.problem}: {cause}") from error


def _summary(result: Result, seconds: float) -> dict[str, Any]:
    return {
        "success": result.success,
        "status": result.status.value,
        "message": result.message,
        "method": result.method,
        "n": len(result.x),
        "nonzeros": len(result.support),
        "proved_sparsest": result.proved_sparsest,
        "fewest_possible": result.fewest_possible,
        "nit": result.nit,
        "residual": result.residual if math.isfinite(result.residual) else None,
        "seconds": seconds,
        "support": result.support.tolist(),
        "values": result.x[result.support].tolist(),
    }
