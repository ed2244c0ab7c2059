"""Every use of kafka-python's private parts, for speed or to get around a fault of its own.

Each function first checks that the parts it needs are there. If they are not, it says so once and
leaves the work to the public calls. `test_internals.py` holds them to the installed release.
"""

import contextlib
import functools
import inspect
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from operator import attrgetter
from typing import Any

import kafka
from kafka import TopicPartition, errors

from stream_tme.rows.block import Record
from stream_tme_connectors import logs
from stream_tme_connectors.kafka.client.batch_kernel import Reader, append_records, schema_ids
from stream_tme_connectors.snapshots.envelope import Pair

try:
    from kafka.consumer.fetcher import Fetcher
    from kafka.net.compat import KafkaNetClient
    from kafka.net.inet import KafkaNetSocket
    from kafka.producer.producer_batch import ProducerBatch
    from kafka.protocol.consumer import OffsetForLeaderEpochRequest
    from kafka.record import MemoryRecords, MemoryRecordsBuilder
    from kafka.record.default_records import DefaultRecord, DefaultRecordBatch
except ImportError:
    _IMPORTED = False
else:
    _IMPORTED = True

_CONNECT_MS = 6_000
_RECEIVED_BYTES = 2**18

Delivery = tuple[TopicPartition, int, Callable[[], object]]
"""Where some bytes are going, how many, and a call that waits until they arrive or raises."""


def _fits(purpose: str, client: Any, *parts: str) -> bool:
    with contextlib.suppress(AttributeError):
        if _IMPORTED and all(attrgetter(part)(client) is not None for part in parts):
            return True
    _report_misfit(purpose)
    return False


@functools.cache
def _report_misfit(purpose: str) -> None:
    logs.warning(
        "this kafka-python differs from the tested one, so only its public calls are used",
        affects=purpose,
        version=kafka.__version__,
        advice="for full speed and quick failover, install kafka-python 3.0.13",
    )


# Connecting


def start(
    client: Any, settings: Mapping[str, Any], on_outcome: Callable[[str, Exception | None], None]
) -> Any:
    """Make a client that tells how each connection ends up. By itself it only logs the causes."""
    if not _fits("connections", client, "DEFAULT_CONFIG") or (
        "kafka_client" not in client.DEFAULT_CONFIG
    ):
        return client(**settings)
    _close_failed_sockets()
    _decode_in_place()
    networks = []

    def network(**config: Any) -> Any:
        networks.append(KafkaNetClient(socket_connection_setup_timeout_ms=_CONNECT_MS, **config))
        _create_no_topics(networks[-1])
        _observe_connections(networks[-1], on_outcome)
        _keep_transactional_requests(networks[-1])
        return networks[-1]

    try:
        return client(kafka_client=network, **settings)
    except Exception:
        # A client that fails to start leaves its thread and sockets behind.
        for each in networks:
            each.close()
        raise


def _create_no_topics(network: Any) -> None:
    """The client does not hand `allow_auto_create_topics` on to the part that asks for metadata."""
    if _fits("topic creation", network, "cluster.config"):
        network.cluster.config["allow_auto_create_topics"] = False


@functools.cache
def _close_failed_sockets() -> None:
    """Left to the garbage collector, they pile up for as long as a broker is down."""
    if not _fits("connections", KafkaNetSocket, "sock_connect"):
        return
    connect = KafkaNetSocket.sock_connect

    async def connect_or_close(self: Any, net: Any, sock: Any, *rest: Any, **details: Any) -> Any:
        try:
            return await connect(self, net, sock, *rest, **details)
        except errors.KafkaError:
            sock.close()
            raise

    if list(inspect.signature(connect).parameters)[:3] == ["self", "net", "sock"]:
        KafkaNetSocket.sock_connect = connect_or_close


@functools.cache
def _decode_in_place() -> None:
    """The client copies each answer twice to decode it, and a fetch is some megabytes."""
    if not _fits("fetching", kafka, "protocol.frame.KafkaBytes.tell"):
        return
    read = (frames := kafka.protocol.frame.KafkaBytes).read

    def read_or_view(frame: Any, nbytes: int | None = None) -> Any:
        if nbytes is not None:
            return read(frame, nbytes)
        rest = memoryview(frame)[frame.tell() :].toreadonly()
        frame.seek(len(frame))
        return rest

    frames.read = read_or_view


def _observe_connections(network: Any, on_outcome: Callable[[str, Exception | None], None]) -> None:
    if not _fits("connections", network, "_manager._connect"):
        return
    connect = network._manager._connect

    def observed(node: Any, connection: Any, **details: Any) -> Any:
        address = f"{node.host}:{node.port}"
        connection.init_future.add_callback(lambda _: on_outcome(address, None))
        connection.close_future.add_errback(functools.partial(on_outcome, address))
        _improve_reading(connection)
        _reconnect_as_new_principal(connection)
        return connect(node, connection, **details)

    if list(inspect.signature(connect).parameters)[:2] == ["node", "conn"]:
        network._manager._connect = observed


class _InBulk:
    """It stands in for a transport, and for that one's socket."""

    def __init__(self, transport: Any) -> None:
        self._transport, self._received = transport, 0

    def __getattr__(self, name: str) -> Any:
        return self if name == "_sock" else getattr(self._transport, name)

    def __str__(self) -> str:
        return str(self._transport)

    def recv(self, _: int) -> bytes:
        # The client copies what it is given, which for a whole fetch takes fresh pages.
        if self._received >= _RECEIVED_BYTES:
            raise BlockingIOError
        self._received += len(data := self._transport._sock.recv(_RECEIVED_BYTES))
        return data


def _improve_reading(connection: Any) -> None:
    """By itself the client reads 4 KiB at a time, and after each waits for the interpreter.

    And a broker that refuses a sign-in says why and hangs up. Read together, the answer is lost.
    """
    if not _fits("connections", connection, "connection_made"):
        return
    connection_made = connection.connection_made

    def receive(transport: Any) -> tuple[bytes, Any]:
        data, error = type(transport)._sock_recv(_InBulk(transport))
        return data, None if data else error

    def made(transport: Any) -> Any:
        if _fits("connections", transport, "_sock_recv", "_sock"):
            transport._sock_recv = functools.partial(receive, transport)
        return connection_made(transport)

    connection.connection_made = made


def _reconnect_as_new_principal(connection: Any) -> None:
    """Renewed credentials may bear a new name, which a broker takes only on a new connection."""
    if not _fits("connections", connection, "_sasl_authenticate"):
        return
    authenticate = connection._sasl_authenticate

    async def sign_in(*arguments: Any, **details: Any) -> Any:
        try:
            return await authenticate(*arguments, **details)
        except errors.SaslAuthenticationFailedError as error:
            if "Cannot change principals" not in str(error):
                raise
        raise errors.KafkaConnectionError("the renewed credentials need a new connection")

    connection._sasl_authenticate = sign_in


def _keep_transactional_requests(network: Any) -> None:
    """If `await_ready` raises, as for a dead coordinator, the producer drops the request and hangs.

    Told `False` instead, it looks for the new coordinator and tries again.
    """
    if not _fits("failover", network, "await_ready"):
        return
    await_ready = network.await_ready

    def is_ready(*arguments: Any, **details: Any) -> bool:
        try:
            return await_ready(*arguments, **details)
        except errors.KafkaConnectionError:
            time.sleep(0.05)
            return False

    network.await_ready = is_ready


def request_rejoin(consumer: Any) -> None:
    if _fits("rebalances", consumer, "_coordinator.request_rejoin"):
        consumer._coordinator.request_rejoin()


def end_of_epoch(admin: Any, leader: int, place: TopicPartition, epoch: int) -> int | None:
    """The offset at which a leader epoch ends in the log as it is now, if that can be told."""
    if not _fits("truncated logs", admin, "_manager.run", "_manager.send"):
        return None
    wanted = OffsetForLeaderEpochRequest.OffsetForLeaderTopic.OffsetForLeaderPartition(
        partition=place.partition, current_leader_epoch=-1, leader_epoch=epoch
    )
    request = OffsetForLeaderEpochRequest(replica_id=-1, topics=[(place.topic, [wanted])])

    async def ask() -> Any:
        return await admin._manager.send(request, node_id=leader)

    try:
        found = admin._manager.run(ask).topics[0].partitions[0]
    except (errors.IncompatibleBrokerVersion, errors.UnsupportedVersionError):
        return None
    if issubclass(error := errors.for_code(found.error_code), errors.RetriableError):
        raise error(place)
    return None if found.error_code or found.end_offset < 0 else found.end_offset


# Fetching


def fetch_whole_batches(consumer: Any) -> None:
    """Have `poll` return one thing a batch, for `unpack`.

    The consumer's own unpacking costs five times as much, and comes all at once however well a
    fetch was compressed. Checksums, aborted transactions and positions remain its own.
    """
    if _fits("fetching", consumer, "_fetcher.PartitionRecords._contains_abort_marker"):
        if _unpacks_rightly():
            consumer._fetcher.PartitionRecords = _partition_batches()
        else:
            _report_misfit("fetching")


def release_fetched(consumer: Any) -> None:
    """A poll that times out leaves the next answer in a cycle, until a full garbage collection.

    Wide records make few objects, so hundreds of megabytes would pile up before one is due.
    """
    if not _fits("fetching", consumer, "_fetcher._parse_fetched_data"):
        return
    fetcher = consumer._fetcher

    def parse(fetched: Any) -> Any:
        parsed = type(fetcher)._parse_fetched_data(fetcher, fetched)
        fetched.partition_data.records = None
        return parsed

    fetcher._parse_fetched_data = parse


def unpack(fetched: Any, start: int) -> tuple[list[int], list[Record]]:
    """The offsets and records, from `start` on, of a batch or a single record from `poll`."""
    batch, source = fetched.value, f"{fetched.topic}:{fetched.partition}:"
    if isinstance(batch, bytes | None):
        record = Record(batch, fetched.key, fetched.timestamp, f"{source}{fetched.offset}")
        if fetched.headers:
            record.schema_ids = schema_ids(dict(fetched.headers))
        return [fetched.offset], [record]
    batch._maybe_uncompress()
    data = bytes(memoryview(batch._buffer)[batch._pos :])
    return Reader(data).records(batch, source, start)


@functools.cache
def _partition_batches() -> type:
    class Batch(DefaultRecordBatch):  # type: ignore[misc]
        """To the consumer it holds one record, whose value is the batch and offset its last."""

        __slots__ = ()

        def __iter__(self) -> Iterator[Any]:
            yield DefaultRecord(self.size_in_bytes, self.last_offset, 0, 0, None, self, [])

        def __len__(self) -> int:
            return self.size_in_bytes

    class Batches:
        def __init__(self, fetched: Any) -> None:
            self._fetched = fetched

        def next_batch(self) -> Any:
            batch = self._fetched.next_batch()
            if isinstance(batch, DefaultRecordBatch) and not batch.is_control_batch:
                batch.__class__ = Batch
            return batch

    class PartitionBatches(Fetcher.PartitionRecords):  # type: ignore[misc]
        def __init__(self, offset: int, place: Any, fetched: Any, **details: Any) -> None:
            super().__init__(offset, place, Batches(fetched), **details)

        def _contains_abort_marker(self, batch: Any) -> bool:
            # The log cleaner leaves a producer's last marker as a batch of no records.
            return batch.records_count > 0 and super()._contains_abort_marker(batch)

    return PartitionBatches


def _unpacks_rightly() -> bool:
    try:
        builder = MemoryRecordsBuilder(2, 0, 2**10)
        builder.append(7, b"key", b"value")
        builder.close()
        fetched = _partition_batches()(0, TopicPartition("t", 0), MemoryRecords(builder.buffer()))
        return unpack(fetched.take()[0], 0) == ([0], [Record(b"value", b"key", 7, "t:0:0")])
    except Exception:
        return False


# Producing

_SENDING = (
    "_accumulator._tp_lock",
    "_accumulator._batches",
    "_accumulator._incomplete.add",
    "_sender._can_split",
    "_sender.wakeup",
)


def send_batches(
    producer: Any, outgoing: Mapping[TopicPartition, list[Pair]], limits: Mapping[str, int]
) -> list[Delivery] | None:
    """Queue whole batches, each within its topic's limit. None if `send` must do it.

    `send` spends far longer on each record's locks, checks and future than on its encoding.
    Retries, sequence numbers and transactions remain the producer's own.
    """
    transactional = producer.config["transactional_id"] is not None
    joining = ["_transaction_manager.maybe_add_partition_to_transaction"] * transactional
    if not _fits("sending", producer, *_SENDING, *joining):
        return None
    try:
        codec = producer.config["compression_attrs"]
        deliveries = [
            (batch, (place, batch.records.size_in_bytes(), _outcome(batch.produce_future)))
            for place, pairs in outgoing.items()
            for batch in _pack(place, pairs, codec, limits[place.topic])
        ]
    except (AttributeError, KeyError, TypeError):
        _report_misfit("sending")
        return None
    # A batch that the producer splits never completes, so one that is too large must fail.
    producer._sender._can_split = lambda *_: False
    for place in outgoing if transactional else ():
        producer._transaction_manager.maybe_add_partition_to_transaction(place)
    for batch, (place, _, _) in deliveries:
        with producer._accumulator._tp_lock(place):
            producer._accumulator._batches[place].append(batch)
            producer._accumulator._incomplete.add(batch)
    producer._sender.wakeup()
    return [delivery for _, delivery in deliveries]


def _pack(place: TopicPartition, pairs: list[Pair], codec: int, size: int) -> Iterator[Any]:
    now, first = int(time.time() * 1000), 0
    while first < len(pairs):
        records = MemoryRecordsBuilder(2, codec, size)
        records.append(now, *pairs[first])
        builder = records._builder
        count = append_records(builder._buffer, pairs, first, size)
        # These all have slots, so setting one that has gone raises.
        records._next_offset = builder._num_records = count
        builder._last_offset = count - 1
        first += count
        yield ProducerBatch(place, records)


def _outcome(future: Any) -> Callable[[], None]:
    def wait() -> None:
        future.wait()
        _, _, failure_of = future.value
        if failure_of is not None:
            raise failure_of(0)

    return wait


def set_retry_backoff(producer: Any, milliseconds: float) -> bool:
    """The public setting is fixed for the producer's life."""
    if fits := _fits("retries", producer, "_accumulator.config", "_sender.config"):
        for part in (producer._accumulator, producer._sender):
            part.config["retry_backoff_ms"] = milliseconds
    return fits


def is_throttled(producer: Any) -> bool:
    if not _fits("quotas", producer, "_metadata.brokers", "_sender._client.throttle_delay"):
        return False
    delay = producer._sender._client.throttle_delay
    return any(delay(broker.node_id) for broker in producer._metadata.brokers())


def releaser(producer: Any) -> Callable[[], None]:
    """A call that ends the wait of a transactional call. Closing leaves its thread waiting."""
    calls = ("begin_abort", "begin_commit", "send_offsets_to_transaction")
    awaited: list[Any] = []
    closed = threading.Event()

    def remember(call: Callable[..., Any], *arguments: Any) -> Any:
        awaited[:] = [call(*arguments)]
        if closed.is_set():
            release()
        return awaited[0]

    def release() -> None:
        closed.set()
        for result in awaited:
            if not result.is_done:
                result.done(errors.KafkaConnectionError("the producer was closed"))

    if _fits("closing", producer, *(f"_transaction_manager.{name}" for name in calls)):
        manager = producer._transaction_manager
        for name in calls:
            setattr(manager, name, functools.partial(remember, getattr(manager, name)))
    return release


def discard(producer: Any) -> None:
    """Close at once. With records undelivered, `close` alone raises before it stops its thread."""
    if _fits("closing", producer, "_sender.force_close"):
        producer._sender.force_close()
    with contextlib.suppress(errors.KafkaError):
        producer.close(timeout=0)
