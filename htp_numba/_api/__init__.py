"""`solve`, `Solver`, `solve_many` and `htp`, with the conversions of input that all calls share."""
