"""Stage 3: what each column of a table is, and how its cells are read."""
