"""What is known about a point."""

from .._compile import Code


class Knowledge(Code):
    """The members are in order from least to most, and each of SOLVED to ISOLATED includes those before."""

    NO_SOLUTION = 0  # A complete search has found none.
    UNSOLVED = 1
    SOLVED = 2
    INDEPENDENT = 3  # The columns of its inner nonzeros are linearly independent.
    REGULAR = 4  # Their principal block is regular.
    ISOLATED = 5  # No solution near it is sparser.
    SEARCHED = 6  # The search has done all that it will, and a sparser solution may remain.
    STEPPED = 7  # The search is cut short, as the support of a warm start has led to the point.
    INHERITED = 8  # The search is skipped, as the point is no denser than a warm start that was nearly right.
    SETTLED = 9  # The search has ended, and a sparser solution is unlikely.
    SPARSEST = 10  # It has been proved, up to rounding, that no solution is sparser.
