"""Sparse points that fit noisy data: min |A x - b| within bounds, on few columns."""
