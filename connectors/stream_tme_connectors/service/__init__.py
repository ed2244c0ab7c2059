"""The service's one loop, on any back end: start at `loop.py`. `backend.py` has what it needs."""
