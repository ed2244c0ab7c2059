"""Stage 3: a table as columns, and what it says of how its cells are written."""
