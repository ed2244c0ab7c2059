"""Which worker gets which partitions."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

import msgspec
from kafka.coordinator.assignors.abstract import AbstractPartitionAssignor
from kafka.protocol.consumer.metadata import (
    ConsumerProtocolAssignment,
    ConsumerProtocolSubscription,
)


class Subscription(msgspec.Struct):
    """What a worker tells the group's leader: its partitions, and whether streams span them."""

    topic: str
    held: list[int] = []
    merged: bool = False


def share(
    partitions: Collection[int], subscriptions: Mapping[str, Subscription]
) -> dict[str, list[int]]:
    """Even shares that move as little as possible. If any worker merges, one gets everything."""
    workers = sorted(
        subscriptions,
        key=lambda name: (-subscriptions[name].merged, -len(subscriptions[name].held), name),
    )
    sharing = workers[:1] if subscriptions[workers[0]].merged else workers
    each, extra = divmod(len(partitions), len(sharing))
    quotas = {name: each + (rank < extra) for rank, name in enumerate(sharing)}
    free = sorted(partitions)
    shares: dict[str, list[int]] = {name: [] for name in workers}
    for only_held in (True, False):
        for name, quota in quotas.items():
            wanted = [
                number for number in free if not only_held or number in subscriptions[name].held
            ]
            shares[name] += wanted[: quota - len(shares[name])]
            free = [number for number in free if number not in shares[name]]
    return {name: sorted(numbers) for name, numbers in shares.items()}


class Assignor(AbstractPartitionAssignor):  # type: ignore[misc]
    """`share`, in the form that kafka-python's group protocol calls."""

    name = "stream-tme"

    def __init__(self, subscription: Subscription) -> None:
        self.subscription = subscription

    def metadata(self, topics: Iterable[str]) -> Any:
        return ConsumerProtocolSubscription(0, list(topics), msgspec.json.encode(self.subscription))

    def assign(self, cluster: Any, members: Iterable[Any]) -> dict[str, Any]:
        # Services on different topics may have been given one group.
        by_topic: dict[str, dict[str, Subscription]] = {}
        for member in members:
            subscription = msgspec.json.decode(member.metadata.user_data, type=Subscription)
            by_topic.setdefault(subscription.topic, {})[member.member_id] = subscription
        return {
            name: ConsumerProtocolAssignment(0, [(topic, numbers)], b"")
            for topic, subscriptions in by_topic.items()
            for name, numbers in share(
                cluster.partitions_for_topic(topic) or (), subscriptions
            ).items()
        }

    def on_assignment(self, assignment: Any, generation: int) -> None:
        self.subscription.held = [each.partition for each in assignment.partitions()]
