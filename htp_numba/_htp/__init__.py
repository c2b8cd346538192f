"""Half thresholding projection, the algorithm at the centre of this package.

Read `loop.py` first. It calls the passes of `sweeps.py`, which use the operator in `threshold.py`, and it
asks `schedule.py` for lambda and the step. `violation.py` gives the step another direction if M is not
monotone. `iteration.py` lets Python pause and resume the loop.
"""
