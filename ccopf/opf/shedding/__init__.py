"""The least load that must be shed, as a cvxpy model and on a fast path."""
