"""Commits, and recovery from them."""
