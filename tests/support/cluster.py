"""Three Apache Kafka nodes on loopback, for tests, benchmarks and `make cluster`.

Replication and timeouts are Kafka's stock ones. Each node is a broker and a controller, so the
cluster outlives any one of them.
"""

import contextlib
import signal
import socket
import sys
import threading

from tests.support.broker import HOST, USUAL_PORT, Broker, BrokerUnavailable

_FEW_PARTITIONS = {"offsets.topic.num.partitions": 3, "transaction.state.log.num.partitions": 3}


class Brokers:
    """A context manager. `nodes` has each `Broker` by its id, to stop, pause and start."""

    def __init__(self, ports=(None, None, None), properties=None):
        properties = _FEW_PARTITIONS | (properties or {})
        voters = [Broker(at, properties=properties, node=n) for n, at in enumerate(ports, 1)]
        for node in voters:
            node.voters = voters
        self.nodes = {each.node: each for each in voters}
        self.address = ",".join(each.address for each in voters)

    def __enter__(self):
        with contextlib.ExitStack() as stack:
            for node in self.nodes.values():
                stack.enter_context(node.installed())
            self.start()
            self._cleanup = stack.pop_all()
        return self

    def __exit__(self, *failure):
        self._cleanup.close()

    @property
    def is_running(self):
        return all(node.is_running for node in self.nodes.values())

    def start(self):
        """Those that are down."""
        down = [node for node in self.nodes.values() if not node.is_running]
        for node in down:
            node.launch()
        for node in down:
            node.await_start()


@contextlib.contextmanager
def mute_listener():
    """An address that takes connections and never answers."""
    with socket.create_server((HOST, 0), backlog=1024) as listener:
        yield f"{HOST}:{listener.getsockname()[1]}"


def main():
    print("Starting three Apache Kafka nodes...", file=sys.stderr)
    with Brokers(range(USUAL_PORT, USUAL_PORT + 3)) as brokers:
        for node in brokers.nodes.values():
            print(f"Broker {node.node} is process {node.pid}.", file=sys.stderr)
        print(f"Ready at {brokers.address}. Ctrl-C stops it and deletes its data.", file=sys.stderr)
        threading.Event().wait()


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        main()
    except BrokerUnavailable as error:
        sys.exit(str(error))
    except KeyboardInterrupt:
        pass
