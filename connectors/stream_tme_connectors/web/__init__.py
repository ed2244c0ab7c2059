"""The product's own pages, and the HTTP server that gives them with the metrics and probes."""

from stream_tme_connectors.web.server import listen

__all__ = ["listen"]
