"""Models of forecast errors and outages, and how line flows respond to them."""
