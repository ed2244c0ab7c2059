"""The three experiments of Goes, Lerman and Nadler: `python -m benchmarks.paper --help`."""
