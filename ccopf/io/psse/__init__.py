"""PSS/E cases: `.raw` files of revisions 30 to 35, and `.rawx` files."""
