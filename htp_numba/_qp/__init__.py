"""Quadratic programs, translated into complementarity problems and back."""
