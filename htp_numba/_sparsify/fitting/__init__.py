"""Sparse points that fit noisy equations. `solve` with `noise`, least squares and QPs share this search."""
