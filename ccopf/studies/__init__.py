"""Loops over problems: sweeps, backtests, slices and the comparison of solvers."""
