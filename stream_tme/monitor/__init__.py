"""One stream: its window, its fits, and the judgement of its rows."""

from stream_tme.monitor.monitor import Monitor
from stream_tme.monitor.state import MonitorState

__all__ = ["Monitor", "MonitorState"]
