"""Benchmarks of ccopf. `python -m benchmarks` writes the tables of docs/performance.md."""
