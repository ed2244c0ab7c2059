"""Shape messages for consumers: labelled covariances, correlations and edges."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from typing import Any, NamedTuple

import msgspec
import numpy as np

from stream_tme._arrays import Floats
from stream_tme.messages import FORMAT_VERSION, Shape, ShapePart

ShapeMessage = Shape | ShapePart | Mapping[str, Any] | str | bytes | bytearray | memoryview
_ONE_MESSAGE = (Shape, ShapePart, Mapping, str, bytes, bytearray, memoryview)


class Edge(NamedTuple):
    """Two variables that move together, and their correlation once the factors are removed."""

    a: str
    b: str
    correlation: float


@dataclass(frozen=True, repr=False)
class LabelledShape:
    """A shape as matrices, whose rows and columns follow `names`. Each is built on first use."""

    message: Shape

    @property
    def key(self) -> str:
        return self.message.key

    @property
    def seq(self) -> int:
        return self.message.seq

    @property
    def time(self) -> str | None:
        return self.message.time

    @property
    def names(self) -> list[str]:
        return self.message.names

    @cached_property
    def covariance(self) -> Floats:
        return self._standardised() * np.outer(self.message.scale, self.message.scale)

    @cached_property
    def correlation(self) -> Floats:
        return _correlation(self._standardised())

    @cached_property
    def edges(self) -> list[Edge]:
        """The entries that survived the threshold, strongest first."""
        correlation = _correlation(self._remainder())
        rows, columns = np.nonzero(np.triu(correlation, 1))
        found = zip(rows, columns, correlation[rows, columns].tolist(), strict=True)
        edges = [Edge(self.names[row], self.names[column], value) for row, column, value in found]
        return sorted(edges, key=lambda edge: -abs(edge.correlation))

    def components(self, k: int, *, standardize: bool = False) -> Floats:
        """The first k sparse principal components, as unit rows (k, p) that follow `names`.

        A loading is zero unless it stands out from sampling noise. With `standardize` they are
        those of the correlation matrix, which suits variables in different units.
        """
        from stream_tme.estimator.components import sparse_components

        if isinstance(k, bool) or not isinstance(k, Integral) or not 1 <= k <= len(self.names):
            raise ValueError(f"k must be a whole number from 1 to {len(self.names)}, not {k!r}")
        matrix = self.correlation if standardize else self.covariance
        return sparse_components(matrix, self.message.n, k)

    def __repr__(self) -> str:
        return f"<shape of {self.key!r} at row {self.seq}: {len(self.names)} variables>"

    def _remainder(self) -> Floats:
        sparse = self.message.sparse
        matrix = np.zeros((len(self.names), len(self.names)))
        matrix[sparse.row, sparse.col] = matrix[sparse.col, sparse.row] = sparse.value
        return matrix

    def _standardised(self) -> Floats:
        loadings = np.reshape(self.message.loadings, (-1, len(self.names)))
        return loadings.T @ loadings + self._remainder()


def read_shape(message: ShapeMessage | Iterable[ShapeMessage]) -> LabelledShape:
    """One shape: a `Shape`, its JSON as text, bytes or a dict, or a list of all its parts.

    Choose it to turn a message into labelled matrices. Raises `ValueError` for anything else.

    >>> from stream_tme import Monitor, Settings
    >>> rows = np.random.default_rng(0).normal(size=(2000, 3)) @ [[2, 1, 0], [0, 1, 0], [0, 0, 1]]
    >>> monitor = Monitor(Settings(window=2000, threshold=0.1))
    >>> shape = read_shape(monitor.update_many(rows, ["flow", "level", "heat"]).shapes[-1])
    >>> shape.covariance.round()
    array([[4., 2., 0.],
           [2., 2., 0.],
           [0., 0., 1.]])
    >>> [(edge.a, edge.b, round(edge.correlation, 1)) for edge in shape.edges]
    [('flow', 'level', 0.7)]
    """
    shapes = list(read_shapes([message] if isinstance(message, _ONE_MESSAGE) else message))
    if len(shapes) != 1:
        raise ValueError(f"expected one shape, found {len(shapes)}; read_shapes takes any number")
    return shapes[0]


def read_shapes(messages: Iterable[ShapeMessage]) -> Iterator[LabelledShape]:
    """The shapes among the lines of a shapes file or the values of a shapes topic.

    Parts are joined, in any order and with repeats. Raises `ValueError` for a message that is no
    shape, and when the messages end with parts of a shape missing. Choose it over `read_shape`
    for a topic, where a large shape comes in parts.

    >>> from stream_tme import Monitor, Settings
    >>> rows = np.random.default_rng(0).normal(size=(200, 3))
    >>> output = Monitor(Settings(window=100, hop=50)).update_many(rows)
    >>> [shape.seq for shape in read_shapes(map(msgspec.json.encode, output.shapes))]
    [99, 149, 199]
    """
    if isinstance(messages, _ONE_MESSAGE):
        raise TypeError("read_shapes takes an iterable of messages; for one, use read_shape")
    waiting: dict[str, dict[int, ShapePart]] = {}
    joined: dict[str, int] = {}
    for message in messages:
        if isinstance(message, str | bytes) and not message.strip():
            continue
        decoded = _decode(message)
        if isinstance(decoded, ShapePart):
            if (whole := _join(decoded, waiting)) is not None:
                joined[decoded.key] = decoded.seq
                yield read_shape(whole)
        else:
            waiting.pop(decoded.key, None)
            yield LabelledShape(decoded)
    for parts in waiting.values():
        part = next(iter(parts.values()))
        if joined.get(part.key) != part.seq:
            raise ValueError(
                f"shape {part.seq} of {part.key!r} has only {len(parts)} of its {part.parts} parts"
            )


def split_shape(shape: Shape, max_bytes: int) -> list[bytes]:
    """The JSON of a shape, or of its parts if that is longer than `max_bytes`."""
    whole = msgspec.json.encode(shape)
    if len(whole) <= max_bytes:
        return [whole]
    envelope = ShapePart(shape.key, shape.seq, len(whole), len(whole), "")
    room = max_bytes - len(msgspec.json.encode(envelope))
    if room < 4:
        raise ValueError(f"{max_bytes} bytes cannot hold any part of a shape of {shape.key!r}")
    text, start, texts = whole.decode(), 0, []
    while start < len(text):
        length = min(room, len(text) - start)
        # Quotes are escaped and other alphabets take more bytes, so a slice can outgrow its room.
        while (needed := len(msgspec.json.encode(text[start : start + length])) - 2) > room:
            length = max(length * room // needed, 1)
        texts.append(text[start : start + length])
        start += length
    return [
        msgspec.json.encode(ShapePart(shape.key, shape.seq, number, len(texts), piece))
        for number, piece in enumerate(texts)
    ]


def _join(part: ShapePart, waiting: dict[str, dict[int, ShapePart]]) -> str | None:
    """The JSON of the shape, if this is the last part that it lacked."""
    parts = waiting.setdefault(part.key, {})
    # A consumer may start in the middle of a shape; the stream's next one supersedes it.
    other = next(iter(parts.values()), part)
    if (other.seq, other.parts) != (part.seq, part.parts):
        parts.clear()
    parts[part.part] = part
    if len(parts) < part.parts:
        return None
    del waiting[part.key]
    return "".join(parts[number].text for number in range(part.parts))


def _decode(message: ShapeMessage) -> Shape | ShapePart:
    try:
        if not isinstance(message, Shape | ShapePart):
            fields = message if isinstance(message, Mapping) else msgspec.json.decode(message)
            if not isinstance(fields, Mapping):
                raise ValueError("it is not a JSON object")
            if (version := fields.get("v")) != FORMAT_VERSION:
                raise ValueError(f"its format is {version!r}; this release reads {FORMAT_VERSION}")
            if "parts" in fields:
                message = msgspec.convert(fields, ShapePart)
            else:
                message = msgspec.convert(fields, Shape)
        _check(message)
    except (ValueError, msgspec.MsgspecError) as error:
        raise ValueError(f"not a shape message: {error}") from None
    return message


def _check(message: Shape | ShapePart) -> None:
    if isinstance(message, ShapePart):
        if not 0 <= message.part < message.parts:
            raise ValueError(f"there is no part {message.part} among {message.parts}")
        return
    p, sparse = len(message.names), message.sparse
    if not p or any(len(numbers) != p for numbers in [message.scale, *message.loadings]):
        raise ValueError("scale and loadings must have one number for each name")
    if not len(sparse.row) == len(sparse.col) == len(sparse.value):
        raise ValueError("row, col and value differ in length")
    places = sparse.row + sparse.col
    if places and not 0 <= min(places) <= max(places) < p:
        raise ValueError(f"an entry lies outside the {p} variables")


def _correlation(matrix: Floats) -> Floats:
    spread = np.sqrt(np.maximum(matrix.diagonal(), 1e-300))
    matrix /= np.outer(spread, spread)
    np.fill_diagonal(matrix, 1)
    return matrix
