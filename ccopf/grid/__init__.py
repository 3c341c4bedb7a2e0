"""The immutable grid and its DC model."""
