"""Print and plot time, residual and nonzeros for this solver and its peers."""

import argparse
import sys
from importlib import import_module
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from .trials import TOLERANCE, Trial, best_trial

SOLVERS = {
    "ours": "htp_numba",
    "numpy_htp": "NumPy HTP",
    "quantecon_lemke": "QuantEcon",
    "piqp_qp": "PIQP",
    "siconos": "Siconos",
    "ssg": "SSG",
    "nhtp": "NHTP",
}
PROBLEMS = (
    *("psd-10-30%", "psd-100-10%", "z_matrix-1000", "psd-1000", "psd-1000-20%", "coherent-1000"),
    *("semidefinite-1000", "nonnegative-1000"),
    *("many_solutions-400", "linear_program-450", "game-80", "contact-600", "contact-6000"),
    *("obstacle-65536", "option-20000", "scattered-100000"),
)
Table = dict[str, dict[str, Trial | None]]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m asv_benchmarks.compare", description=__doc__)
    parser.add_argument("problems", nargs="*", default=PROBLEMS, help="such as psd-1000; see families.py")
    parser.add_argument("--solvers", nargs="+", choices=SOLVERS, default=list(SOLVERS))
    parser.add_argument("--time-limit", type=float, default=20, help="seconds for each setting (default: 20)")
    parser.add_argument("--plot", type=Path, default=Path("comparison.png"))
    args = parser.parse_args()

    solvers = [solver for solver in args.solvers if _is_installed(solver)]
    print(
        f"| problem | {' | '.join(SOLVERS[solver] for solver in solvers)} |\n|{'---|' * (len(solvers) + 1)}"
    )
    table: Table = {}
    for problem in args.problems:
        row = table[problem] = {solver: best_trial(solver, problem, args.time_limit) for solver in solvers}
        fastest = min((trial.seconds for trial in row.values() if trial and trial.passed), default=None)
        print(f"| {problem} | {' | '.join(_cell(trial, fastest) for trial in row.values())} |", flush=True)
    print(f"\nCells: milliseconds, residual, nonzeros (setting). A residual above {TOLERANCE:g} fails.")
    _draw(table, solvers).savefig(args.plot, dpi=100)


def _is_installed(solver: str) -> bool:
    try:
        import_module(f"{__package__}.peers.{solver}")
    except ImportError as error:
        print(f"{SOLVERS[solver]} is left out: {error}", file=sys.stderr)
        return False
    return True


def _cell(trial: Trial | None, fastest: float | None) -> str:
    if trial is None:
        return "-"
    if np.isinf(trial.seconds):
        return trial.setting
    if not trial.passed:
        return f"fails, {trial.residual:.0e}"
    time = np.format_float_positional(1e3 * trial.seconds, precision=2, fractional=False, trim="-")
    time = f"**{time}**" if trial.seconds == fastest else time
    return f"{time}, {trial.residual:.0e}, {trial.nonzeros}" + (
        f" ({trial.setting})" if trial.setting else ""
    )


def _draw(table: Table, solvers: list[str]) -> Figure:
    figure = Figure(figsize=(11, 1.5 + 0.38 * len(table)), layout="constrained")
    panels = figure.subplots(1, 3, sharey=True)
    for place, (solver, marker) in enumerate(zip(solvers, "osD^vP", strict=False)):
        style = {"marker": marker, "color": f"C{place}", "linestyle": "", "markersize": 5}
        panels[0].plot([], [], label=SOLVERS[solver], **style)
        for line, row in enumerate(table.values()):
            trial = row[solver]
            if trial is None or np.isinf(trial.residual):
                continue
            values = trial.seconds, np.clip(trial.residual, 1e-17, 10), max(trial.nonzeros, 1)
            for panel, value in zip(panels, values, strict=True):
                if not trial.passed and panel is not panels[1]:
                    continue  # a wrong answer has no time or sparsity worth comparing
                height = line + 0.12 * (place - (len(solvers) - 1) / 2)
                panel.plot(value, height, fillstyle="full" if trial.passed else "none", **style)
    for panel, label in zip(panels, ("seconds", "residual", "nonzeros"), strict=True):
        panel.set(xscale="log", xlabel=label, ylim=(len(table) - 0.5, -0.5))
        for line in range(0, len(table), 2):
            panel.axhspan(line - 0.5, line + 0.5, color="0.94", zorder=0)
    panels[0].set_yticks(range(len(table)), list(table))
    panels[1].axvline(TOLERANCE, color="0.4", linestyle=":")
    figure.legend(
        loc="outside upper center",
        ncols=6,
        title="Left is better. A solver that fails the test shows only its residual, hollow.",
    )
    return figure


if __name__ == "__main__":
    main()
