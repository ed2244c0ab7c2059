from hypothesis import given
from hypothesis import strategies as st

from stream_tme_connectors.kafka.group.assignor import Subscription, share


def subscriptions(**held):
    return {name: Subscription("t", partitions) for name, partitions in held.items()}


@given(st.integers(0, 20), st.lists(st.lists(st.integers(0, 25)), min_size=1, max_size=6))
def test_every_partition_has_one_owner_and_shares_are_even(count, held):
    shares = share(
        range(count), subscriptions(**{str(n): each for n, each in enumerate(held)})
    ).values()
    assert sorted(number for each in shares for number in each) == list(range(count))
    assert max(map(len, shares)) - min(map(len, shares)) <= 1


def test_as_little_moves_as_possible():
    shares = share(range(6), subscriptions(a=[1, 3, 5], b=[0, 2, 4], c=[]))
    assert shares == {"a": [1, 3], "b": [0, 2], "c": [4, 5]}


def test_merged_partitions_go_to_one_worker_and_stay_there():
    group = subscriptions(a=[0, 1], b=[], c=[])
    group["c"].merged = True
    assert share(range(2), group) == {"a": [], "b": [], "c": [0, 1]}
    group["a"].merged = True
    assert share(range(2), group)["a"] == [0, 1]
