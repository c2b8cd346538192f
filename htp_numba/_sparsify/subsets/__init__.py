"""The search for the best subset of columns. It works on A'A, and its answers are fitted again on A."""
