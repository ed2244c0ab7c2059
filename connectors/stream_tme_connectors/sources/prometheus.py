"""Range queries to a Prometheus: the past, then each new step, and whatever was missed."""

import base64
import http.client
import math
import ssl
import time
import urllib.error
import urllib.request
from collections import defaultdict
from collections.abc import Sequence
from urllib.parse import urlencode

import msgspec

from stream_tme.rows.block import DEFAULT_KEY, Record, quoted
from stream_tme.settings import Settings
from stream_tme_connectors import logs
from stream_tme_connectors.sources.address import Address
from stream_tme_connectors.sources.source import Down, Intake, Refused

STEP_SECONDS = 15.0
STEPS_OF_HISTORY = 10_000

_SETTLING_SECONDS = 10.0
"""A sample bears the time at which its scrape began, and a scrape may take so long."""
_FIRST_STEPS, _MOST_STEPS = 16, 10_000
"""Of one query. Prometheus refuses over 11,000."""
_SAMPLES_A_QUERY = 200_000
_TIMEOUT_SECONDS = 25
_LARGEST_ANSWER = 2**26
_LONGEST_NAME = 200
_EXCESS = ("too many samples", "exceeded maximum", "exceeds the limit", "timed out", "timeout")

Labels = dict[str, str]


class _TooMuch(Refused):
    """A shorter range may do."""


class _Series(msgspec.Struct):
    metric: Labels
    values: list[tuple[float, str]] = []


class _Result(msgspec.Struct):
    result: list[_Series] = []


class _Answer(msgspec.Struct):
    status: str
    data: _Result | None = None
    error: str = ""


class _Cursor(msgspec.Struct):
    next_ms: int
    usual_labels: dict[str, Labels] = {}
    """By metric, those that all its first series shared. Names leave them out, and so stay put."""


class PrometheusSource:
    def __init__(
        self,
        address: Address,
        queries: Sequence[str],
        history: float | None,
        settings: Settings,
        tls: ssl.SSLContext | None = None,
    ) -> None:
        self.name, self.place = address.origin + address.path.rstrip("/"), "prometheus"
        self._address, self._queries, self._key = address, queries, settings.key_field
        self._step_ms = max(round(1000 * (settings.interval or STEP_SECONDS)), 1)
        self._history_ms = STEPS_OF_HISTORY * self._step_ms if history is None else 1000 * history
        self._opener = urllib.request.build_opener(urllib.request.HTTPSHandler(context=tls))
        self._steps, self._most_steps = _FIRST_STEPS, _MOST_STEPS
        self._is_empty = self._lacks_key = False

    def run(self, intake: Intake) -> None:
        step = self._step_ms
        cursor = _Cursor(round(1000 * time.time() - self._history_ms))
        if stored := intake.cursors().get(""):
            cursor = msgspec.json.decode(stored, type=_Cursor)
        # Rather than find out about a wrong address when the first step is due.
        self._ask(self._queries[0], self._settled_ms(), self._settled_ms())
        intake.is_up()
        while intake.await_room():
            first, settled = -(-cursor.next_ms // step) * step, self._settled_ms()
            if first > settled:
                intake.stop.wait((first - 1000 * (time.time() - self._delay)) / 1000)
                continue
            last = min(first + (self._steps - 1) * step, settled)
            try:
                answers = [self._ask(query, first, last) for query in self._queries]
            except _TooMuch:
                if last == first:
                    raise
                self._steps = self._most_steps = ((last - first) // step + 1) // 2
                continue
            records, cursor.next_ms = self._records(answers, cursor), last + 1
            intake.add(records, {"": msgspec.json.encode(cursor)})
            widest = max(*map(len, answers), 1)
            self._steps = max(min(2 * self._steps, self._most_steps, _SAMPLES_A_QUERY // widest), 1)
            if last == settled:
                self._tell_of_empty(answers)

    @property
    def _delay(self) -> float:
        return min(_SETTLING_SECONDS, self._step_ms / 1000)

    def _settled_ms(self) -> int:
        return round(1000 * (time.time() - self._delay)) // self._step_ms * self._step_ms

    def _tell_of_empty(self, answers: list[list[_Series]]) -> None:
        empty = [query for query, found in zip(self._queries, answers, strict=True) if not found]
        labels = {label for found in answers for series in found for label in series.metric}
        if self._key and labels and self._key not in labels and not self._lacks_key:
            logs.warning("no series has the label of --key", labels=",".join(sorted(labels)))
            self._lacks_key = True
        if empty and not self._is_empty:
            logs.warning("a query gives no series at present", query=empty[0])
        self._is_empty = bool(empty)

    def _ask(self, query: str, first_ms: int, last_ms: int) -> list[_Series]:
        span = {"start": first_ms / 1000, "end": last_ms / 1000, "step": self._step_ms / 1000}
        url = f"{self.name}/api/v1/query_range?{urlencode({'query': query, **span})}"
        status, body = self._get(url)
        try:
            answer = msgspec.json.decode(body, type=_Answer)
        except (msgspec.MsgspecError, UnicodeError):
            answer = _Answer("error", error="its answer is not one of Prometheus's query API")
        if answer.status == "success" and answer.data is not None:
            return answer.data.result
        if status in (401, 403):
            raise Refused(f"HTTP {status}: it refused the user name, password or token")
        why = f"HTTP {status} for {quoted(query)}: {answer.error[:500]}"
        if status in (413, 504) or any(words in answer.error for words in _EXCESS):
            raise _TooMuch(why)
        raise Down(why) if status == 429 or status >= 500 else Refused(why)

    def _get(self, url: str) -> tuple[int, bytes]:
        request, user, password = (
            urllib.request.Request(url),
            self._address.user,
            self._address.password,
        )
        if user or password:
            basic = base64.b64encode(f"{user}:{password or ''}".encode()).decode()
            authorization = f"Basic {basic}" if user else f"Bearer {password}"
            request.add_unredirected_header("Authorization", authorization)
        try:
            try:
                response = self._opener.open(request, timeout=_TIMEOUT_SECONDS)
            except urllib.error.HTTPError as refusal:
                response = refusal
            with response:
                if len(body := response.read(_LARGEST_ANSWER)) == _LARGEST_ANSWER:
                    raise _TooMuch("its answer is over 64 MiB: ask for fewer series")
                if response.length:
                    raise Down("its answer was cut off")
                return response.status, body
        except TimeoutError as error:
            self._steps = max(self._steps // 4, 1)
            raise Down(f"it did not answer in {_TIMEOUT_SECONDS} s") from error
        except (OSError, http.client.HTTPException) as error:
            if isinstance(cause := getattr(error, "reason", error), ssl.SSLCertVerificationError):
                raise Refused(f"its certificate is not trusted (--tls-ca): {cause}") from error
            raise Down(str(cause)) from error
        except ValueError:
            raise Refused("its URL or the token has a character that HTTP does not allow") from None

    def _records(self, answers: list[list[_Series]], cursor: _Cursor) -> list[Record]:
        """One for each time and stream."""
        rows: dict[tuple[float, str], dict[str, float]] = defaultdict(dict)
        for query, found in zip(self._queries, answers, strict=True):
            for series, name in zip(found, self._names(query, found, cursor), strict=True):
                key = series.metric.get(self._key or "") or DEFAULT_KEY
                for seconds, text in series.values:
                    if math.isfinite(value := float(text)):
                        row = rows[seconds, key]
                        row[self._in_full(name, series) if name in row else name] = value
        records = []
        for (seconds, key), row in sorted(rows.items()):
            stamp = round(1000 * seconds)
            fields = {"timestamp": stamp, **({self._key: key} if self._key else {}), **row}
            source = f"{self.name}, at {seconds:.3f}"
            records.append(Record(msgspec.json.encode(fields), None, stamp, source))
        return records

    def _names(self, query: str, found: list[_Series], cursor: _Cursor) -> list[str]:
        """A series is named by its metric, and by the labels that tell it from its like."""
        unnamed = "" if len(self._queries) == 1 else query[:_LONGEST_NAME]
        metrics = [each.metric.get("__name__", unnamed) for each in found]
        for metric in set(metrics) - cursor.usual_labels.keys():
            alike = [x.metric.items() for x, of in zip(found, metrics, strict=True) if of == metric]
            cursor.usual_labels[metric] = dict(set(alike[0]).intersection(*alike))
        names = []
        for series, metric in zip(found, metrics, strict=True):
            usual, labels = cursor.usual_labels[metric], sorted(series.metric.items())
            telling = (x for name, x in labels if name != self._key and usual.get(name) != x)
            names.append(".".join(filter(None, [metric, *telling])) or "value")
        return names

    def _in_full(self, name: str, series: _Series) -> str:
        labels = (f"{x}={value}" for x, value in series.metric.items() if x != self._key)
        return f"{name}{{{','.join(labels)}}}"
