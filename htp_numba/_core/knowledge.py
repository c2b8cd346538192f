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
    INHERITED = 7  # The search is skipped, as the point is no denser than a warm start that was nearly right.
    SPARSEST = 8  # No solution is sparser, unless it is far away in a large part that is not monotone.
