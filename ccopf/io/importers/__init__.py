"""Grids from other packages: PyPSA, pandapower, and the file formats that powerio reads."""
