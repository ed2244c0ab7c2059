"""One Apache Kafka node on loopback, for tests, benchmarks and `make broker`.

python -m tests.support.broker               runs it on 127.0.0.1:9092 until interrupted
python -m tests.support.broker -- COMMAND    runs the command with a broker on that port
"""

import contextlib
import fcntl
import hashlib
import itertools
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

HOST = "127.0.0.1"
USUAL_PORT = 9092

_POM = Path(__file__).with_name("pom.xml")
_CACHE = Path(__file__).parents[2] / ".cache"
_RELEASE = f"kafka-{hashlib.sha256(_POM.read_bytes()).hexdigest()[:12]}"
_CLUSTER_ID = "c3RyZWFtLXRtZS10ZXN0cw"
_JAVA = [
    *("java", "-Xmx400m", "-Xss512k", "-Xshare:auto", "-XX:+UseSerialGC", "-XX:-UsePerfData"),
    *(
        "-XX:TieredStopAtLevel=1",
        "-XX:+UnlockDiagnosticVMOptions",
        "-XX:-BytecodeVerificationRemote",
    ),
]
_START_SECONDS = 180
# The kernel lends none of these to other sockets, so one stays free until its server starts.
# Processes that run tests side by side begin far apart.
_PORTS = itertools.count(11_000 + 200 * (os.getpid() % 100))
_SMALL_NODE = {
    "process.roles": "broker,controller",
    "controller.listener.names": "CONTROLLER",
    "inter.broker.listener.name": "PLAINTEXT",
    "auto.create.topics.enable": "false",
    "group.initial.rebalance.delay.ms": 0,
    "group.min.session.timeout.ms": 1000,
    "transaction.abort.timed.out.transaction.cleanup.interval.ms": 1000,
    "log.cleaner.backoff.ms": 300,
    "controller.quorum.append.linger.ms": 0,
    "group.coordinator.append.linger.ms": 0,
    "quota.window.num": 2,
    "log.cleaner.dedupe.buffer.size": 8 * 2**20,
    "log.index.size.max.bytes": 2**20,
    "num.io.threads": 2,
    "num.network.threads": 1,
    "background.threads": 2,
    "group.coordinator.threads": 1,
}
_LONE_NODE = {
    "offsets.topic.num.partitions": 1,
    "offsets.topic.replication.factor": 1,
    "transaction.state.log.num.partitions": 1,
    "transaction.state.log.replication.factor": 1,
    "transaction.state.log.min.isr": 1,
}
EAGER_CLEANING = {
    "cleanup.policy": "compact",
    "segment.ms": "500",
    "delete.retention.ms": "1000",
    "min.cleanable.dirty.ratio": "0.001",
}
"""A topic with these settings is compacted, and loses its tombstones and markers, in seconds."""
QUICK_FENCING = {"broker.session.timeout.ms": 4000, "broker.heartbeat.interval.ms": 500}
"""A broker that was killed is missed, and may come back, after four seconds and not nine."""


class BrokerUnavailable(RuntimeError):
    """Java, Maven or Kafka's jars cannot be had."""


def free_port():
    while True:
        with socket.socket() as probe, contextlib.suppress(OSError):
            probe.bind((HOST, port := next(_PORTS)))
            return port


def classpath():
    """Kafka's jars, which Maven fetches on first use."""
    for tool in ("java", "mvn"):
        if shutil.which(tool) is None:
            raise BrokerUnavailable(f"the broker needs Java 17 and Maven, and `{tool}` is missing")
    _CACHE.mkdir(exist_ok=True)
    listing = _CACHE / f"{_RELEASE}.classpath"
    with (_CACHE / "kafka.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        jars = listing.read_text().split(os.pathsep) if listing.exists() else []
        if not jars or not all(Path(jar).is_file() for jar in jars):
            _fetch_jars(listing)
        return listing.read_text()


def _fetch_jars(listing):
    print("Fetching Apache Kafka with Maven...", file=sys.stderr)
    goal = "org.apache.maven.plugins:maven-dependency-plugin:3.6.1:build-classpath"
    command = ["mvn", "-q", "-B", "-f", _POM, goal, f"-Dmdep.outputFile={listing}"]
    maven = subprocess.run(command, capture_output=True, text=True)
    if maven.returncode:
        raise BrokerUnavailable(f"Maven could not fetch Kafka:\n{maven.stdout}{maven.stderr}")


class Broker:
    """A context manager. Its data lasts across `stop` and `start`, and goes with the context.

    `protocols` adds a listener for each, such as SASL_SSL; `addresses` says where they are.
    """

    def __init__(self, port=None, *, protocols=(), properties=None, plugins=None, node=1):
        self.addresses = {name: f"{HOST}:{free_port()}" for name in ("CONTROLLER", *protocols)}
        self.address = self.addresses["PLAINTEXT"] = f"{HOST}:{port or free_port()}"
        self.advertised = dict(self.addresses)
        self.node, self.voters = node, [self]
        self.properties = properties or {}
        jars = [classpath(), *([str(plugins)] if plugins else [])]
        self._java = [*_JAVA, "-cp", os.pathsep.join(jars)]
        self._process = None

    def __enter__(self):
        with contextlib.ExitStack() as stack:
            stack.enter_context(self.installed())
            self.start()
            self._cleanup = stack.pop_all()
        return self

    def __exit__(self, *failure):
        self._cleanup.close()

    @contextlib.contextmanager
    def installed(self):
        """Formatted, and not yet started."""
        with tempfile.TemporaryDirectory(prefix="kafka-") as folder:
            self.data, self._log = Path(folder, "data"), Path(folder, "broker.log")
            self._config = Path(folder, "server.properties")
            shutil.copytree(self._formatted(), self.data)
            identity = f"version=1\ncluster.id={_CLUSTER_ID}\nnode.id={self.node}\n"
            (self.data / "meta.properties").write_text(identity)
            try:
                yield
            finally:
                self.stop()

    def start(self):
        self.launch()
        self.await_start()

    def launch(self):
        self._configure()
        with self._log.open("w") as output:
            self._process = subprocess.Popen(
                [*self._java, "kafka.Kafka", self._config], stdout=output, stderr=output
            )

    def await_start(self):
        deadline = time.monotonic() + _START_SECONDS
        while "Kafka Server started" not in self._log.read_text():
            if self._process.poll() is not None or time.monotonic() > deadline:
                raise RuntimeError(f"Kafka did not start:\n{self._log.read_text()[-4000:]}")
            time.sleep(0.1)

    @contextlib.contextmanager
    def paused(self):
        self.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self.send_signal(signal.SIGCONT)

    def stop(self):
        """As abruptly as a crash."""
        if self._process is not None:
            self._process.kill()
            self._process.wait()

    @property
    def is_running(self):
        return self._process is not None and self._process.poll() is None

    @property
    def pid(self):
        return self._process.pid

    def send_signal(self, number):
        self._process.send_signal(number)

    def wait(self):
        return self._process.wait()

    def _formatted(self):
        """Storage to copy. All nodes start with the same, and making it takes a JVM."""
        with (_CACHE / "kafka.lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not (kept := _CACHE / f"{_RELEASE}.storage").exists():
                self._format()
                shutil.move(self.data, partial := kept.with_suffix(f".{os.getpid()}"))
                partial.rename(kept)
        return kept

    def _format(self):
        self._configure()
        storage = ["kafka.tools.StorageTool", "format", "-t", _CLUSTER_ID, "-c", self._config]
        formatted = subprocess.run([*self._java, *storage], capture_output=True, text=True)
        if formatted.returncode:
            raise RuntimeError(f"Kafka's storage was not formatted:\n{formatted.stderr}")

    def _configure(self):
        listeners = {name: f"{name}://{address}" for name, address in self.addresses.items()}
        placement = {
            "log.dirs": self.data,
            "node.id": self.node,
            "listeners": ",".join(listeners.values()),
            "advertised.listeners": ",".join(f"{n}://{at}" for n, at in self.advertised.items()),
            "controller.quorum.voters": ",".join(
                f"{each.node}@{each.addresses['CONTROLLER']}" for each in self.voters
            ),
            "listener.security.protocol.map": ",".join(
                f"{name}:{name if 'SSL' in name or 'SASL' in name else 'PLAINTEXT'}"
                for name in listeners
            ),
        }
        alone = _LONE_NODE if len(self.voters) == 1 else {}
        settings = _SMALL_NODE | alone | placement | self.properties
        self._config.write_text("".join(f"{name}={value}\n" for name, value in settings.items()))


def _is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex((HOST, port)) == 0


def main(arguments, port=USUAL_PORT):
    command = arguments[1:] if arguments[:1] == ["--"] else arguments
    if _is_listening(port):
        if not command:
            sys.exit(f"Something already listens on {HOST}:{port}.")
        print(f"Using the broker that is already on {HOST}:{port}.", file=sys.stderr)
        return subprocess.call(command)
    print(f"Starting Apache Kafka on {HOST}:{port}...", file=sys.stderr)
    with Broker(port) as broker:
        if command:
            return subprocess.call(command)
        print("Ready. Ctrl-C stops it and deletes its data.", file=sys.stderr)
        return broker.wait()


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        sys.exit(main(sys.argv[1:]))
    except BrokerUnavailable as error:
        sys.exit(str(error))
    except KeyboardInterrupt:
        sys.exit(130 if sys.argv[1:] else 0)
