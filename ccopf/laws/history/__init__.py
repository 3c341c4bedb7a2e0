"""`History`: past errors in place of a formula, and how much they can say."""
