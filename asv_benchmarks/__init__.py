"""The asv suite, and the comparisons with other solvers. docs/performance.md has the commands."""
