"""Streams' state as keyed records for a compacted log. Nothing here talks to a broker."""
