"""Backtests: what the detector would have said of a history, and whether it was right.

history → recording → tracks, which are held against the faults of a log (known, findings) or
against made-up ones (injection, biases). `study` does it for each sensitivity.
"""
