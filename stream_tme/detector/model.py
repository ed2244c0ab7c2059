"""The model of the memory: each variable's marginal, and Tyler's scatter of them all."""

from dataclasses import dataclass, field

import numpy as np

from stream_tme._arrays import Floats, Ints, Mask, Singles, rearranged
from stream_tme.detector import tuning
from stream_tme.detector.blocks import rearranged_first
from stream_tme.detector.inputs import Inputs, resting_values
from stream_tme.detector.marginals import COLUMNS_AT_ONCE, Marginals, lasting
from stream_tme.detector.memory import Memory
from stream_tme.detector.statistics import DIRECTION, OF_A_ROW, SEQUENCE, SHIFT, SIZE
from stream_tme.detector.stream import Roles
from stream_tme.estimator.scatter import fit_scatter, tyler_weights, usual_of
from stream_tme.preprocess.angles import TURN, whole_turns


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

    def standardised(self, rows: Floats, chosen: Mask) -> Singles:
        """The modelled cells, as `Regression` makes those of one row. Junk is put at the centre."""
        each, knee = self.marginals, tuning.KNEE
        cells = np.empty((np.count_nonzero(chosen), len(self.columns)), np.float32)
        for first in range(0, len(self.columns), COLUMNS_AT_ONCE):
            columns = self.columns[block := slice(first, first + COLUMNS_AT_ONCE)]
            values = rows.take(columns, axis=1)[chosen]
            is_junk = (values < each.low[columns]) | (values > each.high[columns])
            values -= each.center[columns]
            values /= each.scale[columns]
            values[is_junk] = 0
            far = values[is_far := np.abs(values) > knee]
            values[is_far] = np.copysign(knee * (1 + np.log(np.abs(far) / knee)), far)
            cells[:, block] = values
        return cells

    def measure(self, cells: Singles, gaps: Mask) -> tuple[Floats, Singles]:
        """The size and direction of each row, and its residuals, which overwrite the `cells`.

        The gaps must have been filled.
        """
        joint = np.empty((len(cells), 2))
        for first in range(0, len(cells), tuning.BLOCK):
            block = slice(first, first + tuning.BLOCK)
            rows, is_read = cells[block], ~gaps[block]
            pulls, read = rows @ self.precision, np.maximum(is_read.mean(axis=1), 1e-6)
            distances = np.vecdot(pulls, rows) - self.inputs.distances(rows)
            sizes = np.log(np.maximum(distances, 0) / read + self.floor)
            lengths = np.square(rows * is_read) @ self.length_weights / read
            joint[block] = np.column_stack([sizes, sizes - np.log(lengths + self.floor)])
            rows[:] = pulls * is_read / self.precision.diagonal()
        return joint, cells

    def statistics_of(self, rows: Floats) -> Singles:
        """The joint ones of those with no gap, as far as single rows have them."""
        cells = self.standardised(rows, np.isnan(rows[:, self.columns]).sum(axis=1) == 0)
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
        cells, p = self.standardised(memory.rows, chosen), len(self.columns)
        gaps, pinned = np.isnan(cells), memory.is_pinned[chosen]
        read = np.maximum(1 - gaps.mean(axis=1), 1 / p)
        whitener, variances, distances = fit_scatter(
            cells,
            gaps if gaps.any() else None,
            memory.weights[chosen],
            steps,
            pinned,
            ridge=tuning.RIDGE,
            least_variance=tuning.LEAST_VARIANCE,
            room=tuning.ROOM,
        )
        # Where most rows read the same, a step or two of the resolution must count as usual.
        scales = self.marginals.scale[self.columns]
        notches = self.marginals.resolution[self.columns] / scales
        floor = 2 * float(notches @ (notches / variances)) / p + 1e-6
        usual = usual_of(distances := distances / read) + floor
        np.matmul(whitener.T, whitener, out=self.precision)
        del whitener
        self.precision /= usual
        self.floor = floor / usual + tuning.LEAST_DISTANCE
        lengths = np.einsum("ij,ij,j,ij->i", cells, cells, 1 / variances, ~gaps) / read
        self.length_weights = 1 / variances.astype(float) / (usual_of(lengths) + floor)
        inputs, self.length_weights[is_input] = self.columns[is_input], 0
        resting = resting_values(memory.rows[:, inputs][chosen], self.marginals.values[inputs])
        self.inputs = Inputs.of(self.precision, is_input, resting)

        joint, residuals = self.measure(cells, gaps)
        squares = np.einsum("ij,ij->j", residuals, residuals)
        self.residual_scale[self.columns] = scales * np.sqrt(squares / (~gaps).sum(axis=0))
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


def _wrap(rows: Floats, angles: Ints, centers: Floats) -> None:
    """In place, to within half a turn of their circular mean."""
    if len(angles):
        rows -= whole_turns(rows, angles)
        means = np.nansum(rows[:, angles], axis=0) / np.isfinite(rows[:, angles]).sum(axis=0)
        rows[:, angles] += TURN * np.nan_to_num(np.rint((centers[angles] - means) / TURN))
