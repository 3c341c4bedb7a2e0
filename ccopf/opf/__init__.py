"""DC optimal power flow and load shedding: cvxpy models, the fast engine and results."""
