"""All that a stream remembers. Snapshots store this tree, so its fields are a format."""

from dataclasses import dataclass, field

from stream_tme.monitor.incidents import Run
from stream_tme.monitor.model import Model
from stream_tme.monitor.roster import Roster
from stream_tme.monitor.structure import Structure
from stream_tme.monitor.window import Backlog, Window
from stream_tme.rows.transform import Transform


@dataclass
class MonitorState:
    seq: int = 0
    """Of the next row."""
    seen: int = 0
    """Rows that have counted toward the warm-up."""
    reviewed_at: int = 0
    fitted_at: int = 0
    roster: Roster = field(default_factory=Roster)
    transform: Transform = field(default_factory=Transform)
    window: Window = field(default_factory=Window)
    backlog: Backlog = field(default_factory=Backlog)
    model: Model | None = None
    run: Run | None = None
    closed: list[tuple[int, int]] = field(default_factory=list)
    """The first and last rows of the incidents that ended since the last review."""
    ignored: dict[str, float] = field(default_factory=dict)
    """The value at which each stuck variable is taken to have no reading."""
    trouble: str | None = None
    """What the last fit had to report, so that it is reported once."""
    structure: Structure = field(default_factory=Structure)
