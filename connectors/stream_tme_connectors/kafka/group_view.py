"""The group that the live page shows, for a service on Kafka."""

from collections.abc import Mapping, Sequence

from stream_tme_connectors.kafka.client.connection import Connection
from stream_tme_connectors.kafka.committed import output_of
from stream_tme_connectors.service.topics import Topics, default_group
from stream_tme_connectors.web.followed import FollowedGroup
from stream_tme_connectors.web.group import Group


def view_of(connection: Connection, inputs: Sequence[Topics], flags: Sequence[str]) -> Group:
    def view(topics: Topics, prefix: str) -> Group:
        own_group = [] if topics.group == default_group(topics.input) else ["--group", topics.group]
        reaching = [*flags, "--topic", topics.input, *own_group]
        return FollowedGroup(output_of(connection, topics), reaching, prefix)

    if len(inputs) == 1:
        return view(inputs[0], "")
    return _SeveralTopics({each.input: view(each, f"{each.input}/") for each in inputs})


class _SeveralTopics(Group):
    """Streams are named TOPIC/KEY, as in the telemetry."""

    def __init__(self, views: Mapping[str, Group]) -> None:
        super().__init__()
        self._views = views
        for view in views.values():
            view.streams = self.streams

    def keep_traces_within(self, most_bytes: int) -> None:
        for view in self._views.values():
            view.keep_traces_within(most_bytes // len(self._views))

    def visit(self, *, standing_by: bool) -> None:
        for view in self._views.values():
            view.visit(standing_by=standing_by)
        self.problem = next(filter(None, (view.problem for view in self._views.values())), None)

    def feedback_command(self, key: str) -> str | None:
        topic, _, key = key.partition("/")
        return self._views[topic].feedback_command(key)
