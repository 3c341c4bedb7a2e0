"""Results as words, figures and HTML."""
