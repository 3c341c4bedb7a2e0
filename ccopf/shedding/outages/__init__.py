"""Models of random outages, and their joint distributions."""
