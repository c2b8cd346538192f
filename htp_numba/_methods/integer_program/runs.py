"""The runs of HiGHS towards a proof, for any switched program."""

import math
from collections.abc import Iterator

from ..._core.budget import Budget
from ..._core.memory import require_memory
from ..._linalg.switched_program import Ending, Run, SwitchedProgram

GUESS_FACTOR = 10.0  # A guessed cap is this multiple of the largest entry of a typical x.
MAX_CAP_FACTOR = 1e5  # Under a larger multiple, a switch that HiGHS takes for 0 would let a typical x pass.
_FIRST_RUN_SECONDS = 1.0
# HiGHS cannot pause, so it starts again with more time. In between, progress is shown and Ctrl-C is heard.
_RUN_GROWTH_FACTOR = 4.0
_SETUP_NS_PER_ENTRY = 3000.0  # HiGHS does not look at its clock before that.
_BYTES_PER_ENTRY = 1000.0  # of the rows, with HiGHS's copies


def require_room(entries: int, budget: Budget) -> None:
    require_memory(_BYTES_PER_ENTRY * entries, f"an integer program with {entries} entries")
    budget.require_time(_SETUP_NS_PER_ENTRY * entries, "the integer program")


def run_within(
    program: SwitchedProgram, budget: Budget, seconds: float, nodes: float = math.inf, **options: bool
) -> Run:
    budget.check()
    run = program.run(min(seconds, budget.seconds_left), min(nodes, budget.iterations_left), **options)
    budget.spend(run.nodes)
    return run


def runs_of(program: SwitchedProgram, budget: Budget, *, is_bounded: bool) -> Iterator[Run]:
    """Yield runs until one has finished on switches that the caller does not exclude, or a limit strikes.

    If the program `is_bounded` by true caps, its relaxation comes first, for a bound that no limit can lose.
    """
    if is_bounded:
        yield run_within(program, budget, math.inf, is_relaxed=True)
    seconds = _FIRST_RUN_SECONDS
    while True:
        is_last, exclusions = (1 + _RUN_GROWTH_FACTOR) * seconds > budget.seconds_left, program.exclusions
        yield (run := run_within(program, budget, math.inf if is_last else seconds))
        if run.ending is Ending.TIME_LIMIT:
            seconds *= _RUN_GROWTH_FACTOR
        elif run.ending is not Ending.NODE_LIMIT and program.exclusions == exclusions:
            return


def why_open(program: SwitchedProgram, guessed: int) -> str:
    """Say why runs that have finished have left the question open."""
    if guessed:
        return (
            f"{guessed} variables have no cap that follows from the problem, so the integer program "
            f"searched only up to {GUESS_FACTOR:g} times the size of a typical x"
        )
    if program.is_in_doubt:
        return "the data spans too many decades for the integer program to rule out every support"
    return "HiGHS failed on the integer program"
