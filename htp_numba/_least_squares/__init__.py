"""`solve_least_squares`: the sparsest x within bounds that minimises |A x - b|, or that fits to a noise."""
