"""One module for each kind of result, with a `page(result)` function."""
