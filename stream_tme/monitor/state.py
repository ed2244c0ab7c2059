"""All that a stream remembers. Snapshots store this tree, so its fields are a format."""

from dataclasses import dataclass, field

from stream_tme.monitor.covariance.structure import Structure
from stream_tme.monitor.incidents import Incidents
from stream_tme.monitor.model import Model
from stream_tme.monitor.roster import Roster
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
    """The value of `seq` when a fit was last due; 0 during the warm-up."""
    framed_at: int = 0
    """The value of `seq` when centres and scales were last estimated."""
    roster: Roster = field(default_factory=Roster)
    transform: Transform = field(default_factory=Transform)
    window: Window = field(default_factory=Window)
    backlog: Backlog = field(default_factory=Backlog)
    model: Model | None = None
    alpha: float = 0.0
    """Of the last fit."""
    trouble: str | None = None
    """The kind of event that the last fit had to report, so that it is reported once."""
    incidents: Incidents = field(default_factory=Incidents)
    structure: Structure = field(default_factory=Structure)
