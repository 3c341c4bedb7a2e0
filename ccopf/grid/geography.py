"""Distances on the Earth."""

import numpy as np

from ccopf.core.arrays import Floats

EARTH_RADIUS_KM = 6371.0


def great_circle_km(start_deg: Floats, end_deg: Floats) -> Floats:
    """The distance between points whose last axis holds (longitude, latitude)."""
    start, end = np.radians(start_deg), np.radians(end_deg)
    halves = np.sin((end - start) / 2) ** 2
    chord = halves[..., 1] + np.cos(start[..., 1]) * np.cos(end[..., 1]) * halves[..., 0]
    return np.asarray(2 * EARTH_RADIUS_KM * np.arcsin(np.sqrt(np.minimum(chord, 1))))
