"""Numba imports this name when it loads a user's function that an earlier release has cached.

`solve_contact` is in `_contact/call.py`.
"""
