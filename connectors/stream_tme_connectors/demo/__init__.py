"""The built-in data, and the demo that runs the whole job on it."""
