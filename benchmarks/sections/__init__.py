"""The sections of docs/performance.md. Each is a function from PGLib cases to Markdown."""
