"""A season, step by step: decide from the past, let the wind happen, and carry the state on."""
