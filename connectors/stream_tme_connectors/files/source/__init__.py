"""Stage 1: a file or pipe to bytes, to UTF-8, to chunks of lines."""
