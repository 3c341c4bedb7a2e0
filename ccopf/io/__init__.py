"""Files and other packages' networks, in and out."""
