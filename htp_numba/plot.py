"""Pictures of results. Needs matplotlib, which the `plot` extra installs."""

from __future__ import annotations

import functools
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import as_vector
from ._htp.threshold import cutoff
from ._result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["convergence", "path", "support"]

_CURVES = {"residual": "residual", "gap": r"$\|x - z\|$", "lam": r"$\lambda$", "step": "step"}
_MAX_MARKERS = 500  # More markers would hide each other.


def convergence(result: Result, *, ax: Axes | None = None) -> Axes:
    """Plot the residual, |x - z|, lambda and the step of a run of ``htp(..., history=True)``."""
    history = getattr(result, "history", None)
    if history is None:
        raise ValueError("result has no history; get one from htp(M, q, history=True)")
    ax = ax or _new_axes()
    iterations = np.arange(1, result.nit + 1)
    for name, label in _CURVES.items():
        values = np.where(history[name] > 0, history[name], np.nan)
        ax.plot(iterations, values, label=label, linestyle="-" if name in ("residual", "gap") else "--")
    title = f"{result.status} after {result.nit} iterations, {len(result.support)} nonzero"
    ax.set(yscale="log", xlabel="iteration", title=title)
    ax.legend()
    return ax


def path(states: Iterable[Any], *, ax: Axes | None = None) -> Axes:
    """Plot each entry of x against the iteration, from the records that a callback of `htp` has kept.

    The dashed line is the threshold: an entry of z that is below it becomes zero in x.

    >>> from htp_numba import htp, plot, problems
    >>> states = []
    >>> result = htp(*problems.z_matrix(50)[:2], callback=states.append)
    >>> plot.path(states).get_title()
    '1 of 50 nonzero after 35 iterations'
    """
    if isinstance(states, Result) or not (states := list(states)):
        raise ValueError("states must be a list that was filled by htp(M, q, callback=states.append)")
    iterations, last = [state.nit for state in states], states[-1].x
    used = np.flatnonzero(functools.reduce(np.logical_or, (state.x != 0 for state in states)))
    values = np.array([state.x[used] for state in states])
    ax = ax or _new_axes()
    for stays, label, color, width in (False, "ends at zero", "0.7", 0.6), (True, "ends nonzero", "C0", 1.2):
        entries = values[:, (last[used] != 0) == stays].T
        if len(entries):  # as one line with gaps, since thousands of lines would be slow to draw
            heights = np.pad(entries, ((0, 0), (0, 1)), constant_values=np.nan).ravel()
            ax.plot(np.tile([*iterations, np.nan], len(entries)), heights, c=color, lw=width, label=label)
    levels = [cutoff(state.lam) for state in states]
    ax.plot(iterations, levels, "--", color="C3", drawstyle="steps-mid", label="threshold")
    ax.set_yscale("symlog", linthresh=min((level for level in levels if level > 0), default=1.0))
    title = f"{np.count_nonzero(last)} of {len(last)} nonzero after {iterations[-1]} iterations"
    ax.set(xlabel="iteration", ylabel="entries of x", ylim=(0, None), title=title)
    ax.legend()
    return ax


def support(result: Result, known: ArrayLike | None = None, *, ax: Axes | None = None) -> Axes:
    """Plot x's nonzeros against a `known` solution, or else against w, which is drawn downwards.

    x and w have different units, so there each is divided by its largest entry.
    """
    n, held, x = len(result.x), result.support, result.x
    expected = None if known is None else as_vector(known, "known", n)
    ax = ax or _new_axes()
    if expected is None:
        w = np.maximum(result.w, 0.0) * (x == 0)
        x, w = x / (x.max(initial=0.0) or 1.0), w / (w.max(initial=0.0) or 1.0)
        slack = np.flatnonzero(w > 1e-12)
        ax.plot(slack, -w[slack], ".", color="C1", markersize=3, label="w", rasterized=n > _MAX_MARKERS)
        ax.set(ylabel="w / max w   |   x / max x", yticks=[-1, -0.5, 0, 0.5, 1], ylim=(-1.1, 1.1))
        ax.set_yticklabels(["1", "0.5", "0", "0.5", "1"])
    else:
        places = np.flatnonzero(expected)
        ax.plot(places, expected[places], "o", color="C1", fillstyle="none", markersize=9, label="known")
        ax.set(ylabel="value")
    if len(held) <= _MAX_MARKERS:
        ax.vlines(held, 0, x[held], color="C0", linewidth=0.8)
    ax.plot(held, x[held], ".", color="C0", markersize=7 if len(held) <= _MAX_MARKERS else 2, label="x")
    ax.axhline(0, color="0.5", linewidth=0.5)
    ax.set(xlabel="index", xlim=(-0.5 - 0.02 * n, 1.02 * n - 0.5), title=f"{len(held)} of {n} nonzero")
    ax.legend()
    return ax


def _new_axes() -> Axes:
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError('plotting needs matplotlib: run pip install ".[plot]" in the checkout') from error
    return plt.subplots(layout="constrained")[1]
