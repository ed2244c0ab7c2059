"""Streams and several partitions: which partition has each, or else how all are merged."""
