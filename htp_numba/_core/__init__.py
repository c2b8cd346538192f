"""The problem, its verification, and the state of one call."""
