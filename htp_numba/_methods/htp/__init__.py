"""The two ways in which `solve` runs the loop of `_htp`: on working sets, and on all of M."""
