"""Records in, messages out: the one path that replay, the service and the demo share."""

from stream_tme.pipeline.pipeline import Pipeline

__all__ = ["Pipeline"]
