"""The bytes that `--max-memory` counts. `benchmarks.memory` holds them against what is used."""

from stream_tme.detector import traces, tuning
from stream_tme.messages import Output
from stream_tme.risk import history
from stream_tme.settings import Settings

_MOST_IN_FLIGHT = 192 * 2**20
_FIXED = 460_000
"""The history of the joint statistics, and the small objects of its kernels and incidents."""
_FOR_A_VARIABLE = 2_500
_FOR_A_PAIR = 36
"""The precision, the last shape as it was published and as it is shown, and the edges."""
_OTHER_ROWS = 2_450
"""Those that wait to be learnt, and those by which its incidents may be called normal."""
_BESIDE_A_ROW = 24
_BESIDE_A_RETURN = 32
_FOR_A_BOOK = 200_000
"""Its backtests, and the risk messages that the live page keeps."""
_FOR_A_HOLDING = 400
_VERDICT = 600
_BAND = 330
"""Or one variable in one row of a trace."""
_ENTRY = 260
"""Of a shape, as objects, as JSON and in the producer's batches."""
_CHARTS_OF_A_STREAM = 200_000
_ALL_CHARTS = 2**24
MOST_TRACES = 2**24


def at_rest(width: int, settings: Settings) -> int:
    """A full-grown stream of so many variables."""
    memory = max(tuning.MEMORY_ROWS, settings.window)
    rows = settings.window + memory + tuning.PAST_SEGMENTS + traces.KEPT_ROWS + _OTHER_ROWS
    by_width = width * _FOR_A_VARIABLE + _pairs(width) * _FOR_A_PAIR
    return _FIXED + by_width + rows * (8 * width + _BESIDE_A_ROW) + _of_risk(width, settings)


def at_work(width: int, settings: Settings) -> int:
    """What it needs on top for a fit and its output, or a snapshot. Streams work one at a time."""
    return max(2 * at_rest(width, settings), of_rows(settings.hop, width, settings))


def of_rows(rows: int, width: int, settings: Settings) -> int:
    """The most that the messages of so many rows take, until they have been delivered."""
    verdict = _VERDICT + settings.expected * width * _BAND
    return rows * verdict + -(-rows // settings.hop) * _pairs(width) * _ENTRY


def of_output(output: Output) -> int:
    rows = len(output.verdicts) + sum(
        1 + len(each.forecasts) + len(each.holdings) // 2 for each in output.risks
    )
    entries = sum(len(x.sparse.value) + len(x.names) * len(x.loadings) for x in output.shapes)
    rejects = sum(2 * _VERDICT + 3 * len(each.raw) for each in output.rejects)
    bands = sum(len(each.expected) for each in output.verdicts)
    bands += sum(len(each.names) * (len(each.seqs) + 1) for each in output.traces)
    return rows * _VERDICT + bands * _BAND + entries * _ENTRY + rejects


def of_charts(streams: int) -> int:
    """Streams share the points of the page's charts."""
    return min(streams * _CHARTS_OF_A_STREAM, _ALL_CHARTS)


def for_traces(settings: Settings) -> int:
    """The room for those of a worker's own incidents. Its page of the group has as much again."""
    return min(settings.max_memory // 48, MOST_TRACES)


def in_flight(settings: Settings) -> int:
    """Set aside for records that have been read, and for messages on their way out."""
    return min(settings.max_memory // 6, _MOST_IN_FLIGHT)


def _of_risk(width: int, settings: Settings) -> int:
    """The history of returns, in single precision, and the books of the settings."""
    if not settings.models_risk:
        return 0
    books = len(settings.schedules) * (_FOR_A_BOOK + width * _FOR_A_HOLDING)
    return history.MOST_ROWS * (4 * width + _BESIDE_A_RETURN) + books


def _pairs(width: int) -> int:
    return width * (width + 1) // 2
