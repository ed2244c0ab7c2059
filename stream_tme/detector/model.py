"""The model of the memory: each variable's marginal, and Tyler's scatter of them all."""

from dataclasses import dataclass, field

import numpy as np

from stream_tme._arrays import Floats, Ints, Mask, Singles, rearranged
from stream_tme.detector import tuning
from stream_tme.detector.blocks import rearranged_first
from stream_tme.detector.inputs import Inputs, resting_values
from stream_tme.detector.marginals import Marginals
from stream_tme.detector.memory import Memory
from stream_tme.detector.memory_kernel import lasting, standardised
from stream_tme.detector.statistics import DIRECTION, OF_A_ROW, SEQUENCE, SHIFT, SIZE
from stream_tme.detector.stream import Roles
from stream_tme.estimator.scatter import CappedScatter, tyler_weights, usual_of
from stream_tme.preprocess.angles import TURN, whole_turns

_CELLS_AT_ONCE = 2**14


@dataclass(eq=False)
class Model:
    """Scaled so that a usual row is at distance 1."""

    marginals: Marginals
    angles: Ints
    columns: Ints
    """The variables that vary, and so are in the scatter."""
    precision: Singles
    """P. A row z of standardised cells is at the Mahalanobis distance zᵀPz."""
    length_weights: Floats
    """For the squared length of a row: its distance, were the variables uncorrelated."""
    floor: float
    """Added to each distance, so that rows near the centre are all alike."""
    residual_scale: Floats
    """How far each variable usually is from what the others predict, in its own units."""
    lasting_residuals: Floats
    """(width, 2): how far above and below that it has stayed, in the memory."""
    lasting_joint: Floats
    """The furthest that each joint statistic stays, in the memory."""
    inputs: Inputs = field(default_factory=Inputs)

    @classmethod
    def unfitted(cls, marginals: Marginals, angles: Ints) -> "Model":
        columns, width = np.flatnonzero(marginals.scale > 0), len(marginals.scale)
        return cls(
            marginals,
            angles,
            columns,
            precision=np.zeros((len(columns), len(columns)), np.float32),
            length_weights=np.ones(len(columns)),
            floor=1.0,
            residual_scale=np.full(width, np.nan),
            lasting_residuals=np.full((width, 2), np.nan),
            lasting_joint=np.full(len(OF_A_ROW), -np.inf),
        )

    @classmethod
    def fit(
        cls,
        memory: Memory,
        roles: Roles,
        steps: int,
        centers: Floats,
        *,
        absent: Mask | None = None,
        chosen: Mask | None = None,
    ) -> "Model":
        """Tyler's iteration starts from the memory's weights, and leaves the new ones there.

        Angles stay on the turn of their earlier `centers`. The `absent` variables are left out.
        A fit of only the `chosen` rows leaves the weights as they are.
        """
        _wrap(memory.rows, roles.angles, centers)
        rows = np.ones(len(memory), bool) if chosen is None else chosen
        model = cls.unfitted(Marginals.of(memory, rows, absent), roles.angles)
        if len(model.columns):
            weights = model._fit_scatter(memory, rows, steps, roles.is_input[model.columns])
            memory.weights = weights if chosen is None else memory.weights
        return model

    def measure(self, cells: Singles, gaps: Mask) -> tuple[Floats, Singles]:
        """The size and direction of each row, and its residuals, which overwrite the `cells`.

        The gaps must have been filled.
        """
        joint, read = np.empty((len(cells), 2)), _read_shares(gaps)
        lengths = _lengths(cells, gaps, self.length_weights)
        for block in _blocks(cells):
            rows, pulls = cells[block], cells[block] @ self.precision
            joint[block, 0] = np.vecdot(pulls, rows) - self.inputs.distances(rows)
            np.divide(pulls, self.precision.diagonal(), out=rows)
        np.copyto(cells, 0, where=gaps)
        joint[:, 0] = np.log(np.maximum(joint[:, 0], 0) / read + self.floor)
        joint[:, 1] = joint[:, 0] - np.log(lengths / read + self.floor)
        return joint, cells

    def statistics_of(self, rows: Floats) -> Singles:
        """The joint ones of those with no gap, as far as single rows have them."""
        cells = standardised(self, rows, np.isnan(rows[:, self.columns]).sum(axis=1) == 0)
        statistics = np.full((len(cells), len(OF_A_ROW)), np.nan, np.float32)
        if len(self.columns):
            statistics[:, [SIZE, DIRECTION]] = self.measure(cells, np.isnan(cells))[0]
        return statistics

    def rearrange(self, columns: Ints) -> None:
        """No variable that is modelled may go."""
        self.marginals.rearrange(columns)
        self.angles = np.flatnonzero(np.isin(columns, self.angles))
        self.columns = np.flatnonzero(np.isin(columns, self.columns))
        self.residual_scale = rearranged(self.residual_scale, columns)
        self.lasting_residuals = rearranged_first(self.lasting_residuals, columns)

    def _fit_scatter(self, memory: Memory, chosen: Mask, steps: int, is_input: Mask) -> Singles:
        """Gives the rows' new weights."""
        cells, p = standardised(self, memory.rows, chosen), len(self.columns)
        gaps, pinned = np.isnan(cells), memory.is_pinned[chosen]
        read = _read_shares(gaps)
        scatter = CappedScatter(
            cells,
            gaps if np.count_nonzero(gaps) else None,
            pinned,
            ridge=tuning.RIDGE,
            least_variance=tuning.LEAST_VARIANCE,
            room=tuning.ROOM,
        )
        inverse = scatter.fit(memory.weights[chosen], steps)
        variances, distances = inverse.variances, scatter.distances()
        # Where most rows read the same, a step or two of the resolution must count as usual.
        scales = self.marginals.scale[self.columns]
        notches = self.marginals.resolution[self.columns] / scales
        floor = 2 * float(notches @ (notches / variances)) / p + 1e-6
        usual = usual_of(distances := distances / read) + floor
        np.matmul(inverse.whitener.T, inverse.whitener, out=self.precision)
        del scatter, inverse
        self.precision /= usual
        self.floor = floor / usual + tuning.LEAST_DISTANCE
        lengths = _lengths(cells, gaps, 1 / variances) / read
        self.length_weights = 1 / variances.astype(float) / (usual_of(lengths) + floor)
        if len(inputs := self.columns[is_input]):
            self.length_weights[is_input] = 0
            resting = resting_values(memory.rows[:, inputs][chosen], self.marginals.values[inputs])
            self.inputs = Inputs.of(self.precision, is_input, resting)

        joint, residuals = self.measure(cells, gaps)
        squares = np.einsum("ij,ij->j", residuals, residuals)
        readings = len(gaps) - np.bincount(np.flatnonzero(gaps) % p, minlength=p)
        self.residual_scale[self.columns] = scales * np.sqrt(squares / readings)
        self.lasting_residuals[self.columns] = scales[:, None] * lasting(residuals)
        self.lasting_joint[[SIZE, DIRECTION]] = lasting(joint)[:, 0]
        if pinned.any():
            self._admit_examples(
                memory.rows[chosen & memory.is_pinned], joint[pinned], residuals[pinned]
            )
        return tyler_weights(distances / usual + self.floor)

    def _admit_examples(self, rows: Floats, joint: Floats, residuals: Singles) -> None:
        """Make room for what the joint statistics would reach, were such a row to stay."""
        own = [SIZE, DIRECTION]
        reached = joint.max(axis=0) + tuning.EXAMPLE_MARGIN
        self.lasting_joint[own] = np.fmax(self.lasting_joint[own], reached)
        each, columns = self.marginals, self.columns
        drifts = np.abs(residuals) * (each.scale / self.residual_scale)[columns]
        np.minimum(drifts, tuning.MOST_DRIFT, out=drifts)
        ranges = ((rows - each.center) / (each.high - each.low))[:, columns]
        for statistic, values in ((SHIFT, drifts), (SEQUENCE, ranges)):
            squares = np.square(np.nan_to_num(values, posinf=0, neginf=0))
            self.lasting_joint[statistic] = np.log(squares.mean(axis=1).max())


def _blocks(cells: Singles) -> list[slice]:
    """Of rows, to keep the working arrays small."""
    step = max(_CELLS_AT_ONCE // cells.shape[1], 100)
    return [slice(first, first + step) for first in range(0, len(cells), step)]


def _read_shares(gaps: Mask) -> Floats:
    """Of each row's cells. A row with no reading counts as having one."""
    n, p = gaps.shape
    return np.maximum(p - np.bincount(np.flatnonzero(gaps) // p, minlength=n), 1) / p


def _lengths(cells: Singles, gaps: Mask, weights: Floats | Singles) -> Floats:
    """Each row's weighted sum of squares, over its readings."""
    lengths = np.empty(len(cells))
    for block in _blocks(cells):
        squares = np.square(cells[block])
        np.copyto(squares, 0, where=gaps[block])
        lengths[block] = squares @ weights.astype(np.float32)
    return lengths


def _wrap(rows: Floats, angles: Ints, centers: Floats) -> None:
    """In place, to within half a turn of their circular mean."""
    if len(angles):
        rows -= whole_turns(rows, angles)
        means = np.nansum(rows[:, angles], axis=0) / np.isfinite(rows[:, angles]).sum(axis=0)
        rows[:, angles] += TURN * np.nan_to_num(np.rint((centers[angles] - means) / TURN))
