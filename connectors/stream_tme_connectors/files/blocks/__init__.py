"""Stage 4: tables and records to the blocks that the pipeline takes."""
