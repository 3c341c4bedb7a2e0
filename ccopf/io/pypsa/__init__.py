"""PyPSA networks, at one snapshot or over all of them."""
