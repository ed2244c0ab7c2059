"""How good the published risk is, beside the peers: `python -m benchmarks.risk DATA`."""
