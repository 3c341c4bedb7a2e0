"""CSV files and workbooks as people save or type them: cells, numbers, times and headers."""
