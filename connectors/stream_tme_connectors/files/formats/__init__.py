"""Stage 2: each format to a table or to records."""
