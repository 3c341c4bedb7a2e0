"""The chance of overheating in one period, on paths that run through the periods before it."""
