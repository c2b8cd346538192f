"""The LCP as an integer program that counts the nonzeros, for SciPy's HiGHS."""
