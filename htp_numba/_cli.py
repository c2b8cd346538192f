"""The `htp-numba` command."""

import argparse
import json
import math
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from . import __version__
from ._paper import print_tables
from ._reading import read_problem
from ._result import Result
from ._solve import METHODS, solve
from ._writing import SUFFIXES, check_output, write_result

SOLVED, NOT_SOLVED, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130


def main(argv: Sequence[str] | None = None) -> int:
    args = _parser().parse_args(argv)
    try:
        return int(args.run(args))
    except KeyboardInterrupt:
        print("htp-numba: interrupted", file=sys.stderr)
        return INTERRUPTED


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="htp-numba", description="Sparse solutions of x >= 0, w = M x + q >= 0, x'w = 0."
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    paper = commands.add_parser("paper", help="recompute Tables 1 and 3 of Shang et al. (2015)")
    paper.add_argument("--full", action="store_true", help="all sizes up to 10,000, with 100 runs each")
    paper.set_defaults(run=lambda args: SOLVED if print_tables(args.full) else NOT_SOLVED)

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
        help="M and q in one .npz or .mat; or M alone, also .npy or .mtx",
    )
    add("q", type=Path, metavar="Q", nargs="?", help="q, if PROBLEM holds M alone")
    add("-o", "--output", type=Path, metavar="OUT", help=f"write the result ({', '.join(SUFFIXES)})")
    add("--json", action="store_true", help="print the summary as JSON")
    add("--m-name", metavar="NAME", help="M's variable in a .npz or .mat file (default: M)")
    add("--q-name", metavar="NAME", help="q's variable in a .npz or .mat file (default: q)")
    add("--method", choices=METHODS, default="auto")
    add("--tol", type=float, default=1e-9, help="largest residual that counts as solved (default: 1e-9)")
    add("--max-iter", type=int, metavar="N")
    add("--time-limit", type=float, metavar="SECONDS")
    add("--no-sparsify", action="store_true", help="take the first solution found")
    files.set_defaults(run=_solve_files)
    return parser


def _solve_files(args: argparse.Namespace) -> int:
    paths = [args.problem] if args.q is None else [args.problem, args.q]
    try:
        if args.output is not None:
            check_output(args.output, paths)
        M, q = read_problem(args.problem, args.q, args.m_name, args.q_name)
        began = time.perf_counter()
        result = _solve(M, q, args)
        summary = _summary(result, time.perf_counter() - began)
        if args.output is not None:
            write_result(args.output, result, summary)
    except ValueError as error:
        print("htp-numba:", *str(error).split(), file=sys.stderr)
        return BAD_INPUT
    if args.json:
        print(json.dumps(summary))
    else:
        print(f"{result.status}: {result.message}")
        print(f"n = {summary['n']}, {summary['nonzeros']} nonzero, residual {result.residual:.1e}")
        print(f"method {result.method}, {result.nit} iterations, {summary['seconds']:.3g} s")
    return SOLVED if result.success else NOT_SOLVED


def _solve(M: Any, q: Any, args: argparse.Namespace) -> Result:
    try:
        return solve(
            M,
            q,
            method=args.method,
            tol=args.tol,
            max_iter=args.max_iter,
            time_limit=args.time_limit,
            sparsify=not args.no_sparsify,
            progress=sys.stderr.isatty(),
        )
    except (ValueError, TypeError, MemoryError) as error:
        cause = str(error) or "the problem does not fit in memory"
        # Input errors begin with the name of the argument.
        path = args.q if args.q is not None and cause.startswith("q ") else args.problem
        raise ValueError(f"{path}: {cause}") from error


def _summary(result: Result, seconds: float) -> dict[str, Any]:
    return {
        "success": result.success,
        "status": result.status.value,
        "message": result.message,
        "method": result.method,
        "n": len(result.x),
        "nonzeros": len(result.support),
        "nit": result.nit,
        "residual": result.residual if math.isfinite(result.residual) else None,
        "seconds": seconds,
        "support": result.support.tolist(),
        "values": result.x[result.support].tolist(),
    }
