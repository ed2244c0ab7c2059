"""All that a stream remembers, stage by stage. `stream_tme.storage` says how it is stored."""

from dataclasses import dataclass, field

from stream_tme.detector.detector import Detector
from stream_tme.detector.incidents import Incidents
from stream_tme.detector.traces import Lookback
from stream_tme.detector.warmup import Inheritance
from stream_tme.preprocess.activity import Activity
from stream_tme.preprocess.conversions import Conversions
from stream_tme.preprocess.operation import Operation
from stream_tme.preprocess.variables import Variables
from stream_tme.risk import RiskModel
from stream_tme.rows.transform import Transform
from stream_tme.shape.fitter import ShapeFitter
from stream_tme.shape.structure import Structure
from stream_tme.shape.window import Window


@dataclass(eq=False)
class MonitorState:
    """The monitor writes the counts. Each other part is changed by its own methods alone."""

    seq: int = 0
    """Of the next row."""
    seen: int = 0
    """Rows that have counted toward the warm-up."""
    reviewed_at: int = 0
    """The value of `seq` when the stream last learnt from its rows."""
    fitted_at: int = 0
    """The value of `seq` when a shape was last due; 0 during the warm-up."""
    excluded_rows: int = 0
    units: dict[str, str] = field(default_factory=dict)
    """Of the variables whose input names one. They only label traces."""
    variables: Variables = field(default_factory=Variables)
    activity: Activity = field(default_factory=Activity)
    operation: Operation = field(default_factory=Operation)
    conversions: Conversions = field(default_factory=Conversions)
    transform: Transform = field(default_factory=Transform)
    detector: Detector | None = None
    inherited: Inheritance | None = None
    lookback: Lookback = field(default_factory=Lookback)
    window: Window = field(default_factory=Window)
    fitter: ShapeFitter = field(default_factory=ShapeFitter)
    structure: Structure = field(default_factory=Structure)
    risk: RiskModel | None = None
    """None unless the rows are returns, or the settings ask for their risk."""

    @property
    def incidents(self) -> Incidents:
        owner = self.detector or self.inherited
        return owner.incidents if owner else Incidents()
