"""Compiling and loading ahead of the first call: for this machine, for a wheel, and for a time loop."""
