"""Ornstein-Uhlenbeck errors: their law, how they heat a line, and their most likely paths."""
