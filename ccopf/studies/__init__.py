"""Repeated solves and measurements: sweeps, calibration, slices, outages, benchmarks."""
