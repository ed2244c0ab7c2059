"""The form of the lines that open and close a replay, which the service's log shares."""

from stream_tme.rows.roles.account import entry, listed

__all__ = ["entry", "listed"]
