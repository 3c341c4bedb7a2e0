"""`fit_sites`: from a table of series to a process."""
