"""What the log says about the streams as a whole, where one record's reject would not show it."""

import time
from collections.abc import Collection, Sequence

from stream_tme.messages import Output
from stream_tme.pipeline.quota import Usage
from stream_tme.settings import Settings
from stream_tme_connectors import logs

_REMINDER_SECONDS = 600.0
_FEWEST_RECORDS = 50
_NEARLY_ALL = 0.95
_PATIENCE_SECONDS = 10.0
"""The first records of a fleet open a stream each as well, so its next ones are waited for."""


class Notices:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._records = self._openings = 0
        self._first_record_at = self._remind_at = 0.0
        self._has_judged_keys = self._has_named_patterns = self._is_over_limit = False

    def see_output(self, output: Output, records: int, openings: int) -> None:
        """Of so many records, of which so many were the first of a stream."""
        now = time.monotonic()
        self._first_record_at = self._first_record_at if self._records else now
        self._records, self._openings = self._records + records, self._openings + openings
        if now >= self._remind_at:
            for reject in (each for each in output.rejects if each.cause == "limit"):
                logs.warning("records meet a limit", stream=reject.key, reason=reject.reason)
                self._remind_at = now + _REMINDER_SECONDS
                break
        for event in output.events:
            if event.type == "portfolio_unknown":
                logs.warning("a portfolio has no risk", name=event.name, cause=event.detail)
            elif event.type == "variable_unknown":
                logs.warning("a setting names no variable", stream=event.key, cause=event.detail)
            elif event.type == "positions_received":
                logs.info("a portfolio has new positions", stream=event.key, name=event.name)

    def see_usage(self, usage: Usage) -> None:
        """Only streams that come with a state can take it past the limit."""
        needed, limit = usage.counted(self._settings), self._settings.max_memory
        if needed > limit and not self._is_over_limit:
            logs.warning(
                "the streams that this worker took over need more than --max-memory",
                streams=usage.streams,
                needed_mib=needed >> 20,
                limit_mib=limit >> 20,
                advice="they carry on, and new ones are rejected. Before they have grown, add"
                " workers, or raise --max-memory and the container's limit",
            )
        self._is_over_limit = needed > limit

    def judge_keys(self) -> None:
        is_early = time.monotonic() - self._first_record_at < _PATIENCE_SECONDS
        if self._has_judged_keys or self._records < _FEWEST_RECORDS or is_early:
            return
        self._has_judged_keys = True
        if self._openings >= _NEARLY_ALL * self._records:
            logs.warning(
                "nearly every record opens a new stream, so none may ever be scored",
                records=self._records,
                advice="if the keys name rows, as Debezium's do, add --key FIELD for the field"
                " that names the stream, or --key none to read all records as one",
            )

    def name_unmatched_patterns(self, keys: Sequence[Collection[str]]) -> None:
        """Once. `keys` are those of all the streams, in parts."""
        if not self._has_named_patterns and self._settings.streams and any(keys):
            self._has_named_patterns = True
            for pattern in self._settings.unmatched_patterns(set().union(*keys)):
                logs.warning("no stream so far matches a pattern", pattern=pattern)
