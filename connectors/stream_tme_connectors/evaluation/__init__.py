"""Backtests: what the detector would have said of a history, and whether it was right.

history → recording → tracks, which are held against the faults of a log (known, findings) or
against made-up ones (injection, biases). `study` makes a trial of each recording at each
sensitivity, and `workers` runs them. `tables` and `page` show the results.
"""
