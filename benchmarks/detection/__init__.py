"""How well outliers are found, beside the peers: `python -m benchmarks.detection DATA`."""
