"""Debian's Mosquitto and Prometheus, on loopback. Without them, tests fail and never skip."""

import contextlib
import getpass
import os
import shutil
import socket
import subprocess

from paho.mqtt import client as paho

from tests.support.broker import HOST, free_port
from tests.support.service import PATIENCE_SECONDS, until

USER, PASSWORD = "ann", "correct-horse-battery"
_HASHED_PASSWORD = "$2b$04$7xvJTG9YXmSPVPYrb04oUeA1UJ/L7UBUEBMsDwScimkRd60rEG6LO"


def certify(folder):
    """A certificate for this machine that is its own authority, and its key."""
    command = (
        "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2 "
        f"-subj /CN=test -addext subjectAltName=IP:{HOST} -keyout server.key -out server.pem"
    )
    subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)
    return folder / "server.pem", folder / "server.key"


class _Server:
    """A context manager. Its data lasts across `stop` and `start`."""

    def __init__(self, folder):
        folder.mkdir()
        self.folder, self.port, self._process = folder, free_port(), None
        self.address = f"{HOST}:{self.port}"

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *failure):
        self._process.kill()
        self._process.wait()

    def start(self):
        with (self.folder / "log").open("w") as log:
            self._process = subprocess.Popen(self.command, cwd=self.folder, stdout=log, stderr=log)

        def is_up():
            assert self._process.poll() is None, self.log
            return self._is_ready()

        until(is_up)

    def stop(self):
        self._process.terminate()
        self._process.wait(PATIENCE_SECONDS)

    @property
    def log(self):
        return (self.folder / "log").read_text()


class Mosquitto(_Server):
    """`secure` adds a listener with TLS and a password, at `secure_address`."""

    def __init__(self, folder, *, secure=False, persistence=True):
        super().__init__(folder)
        lines = [
            *("per_listener_settings true", f"user {getpass.getuser()}", "log_dest stderr"),
            *(f"persistence {str(persistence).lower()}", "max_queued_messages 0"),
            *("set_tcp_nodelay true", f"listener {self.port} {HOST}", "allow_anonymous true"),
        ]
        if secure:
            self.certificate, key = certify(folder)
            adding = ["mosquitto_passwd", "-c", "-b", "passwords", USER, PASSWORD]
            subprocess.run(adding, cwd=folder, check=True)
            self.secure_address = f"{HOST}:{(port := free_port())}"
            lines += [f"listener {port} {HOST}", "password_file passwords"]
            lines += [f"certfile {self.certificate}", f"keyfile {key}"]
        (folder / "mosquitto.conf").write_text("\n".join(lines) + "\n")
        program = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin") or "mosquitto"
        self.command = [program, "-c", "mosquitto.conf"]

    def _is_ready(self):
        with socket.socket() as probe:
            return probe.connect_ex((HOST, self.port)) == 0

    @contextlib.contextmanager
    def client(self):
        client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        client.connect(HOST, self.port)
        client.loop_start()
        try:
            yield client
        finally:
            client.disconnect()
            client.loop_stop()

    def publish(self, messages, **details):
        """Topics and payloads. It returns once the broker has acknowledged them."""
        with self.client() as client:
            for sent in [client.publish(*each, qos=1, **details) for each in messages]:
                sent.wait_for_publish(PATIENCE_SECONDS)
                assert sent.is_published()


class Prometheus(_Server):
    """It has the samples of `history`, in OpenMetrics' text, and wants TLS and a password."""

    def __init__(self, folder, history, *flags):
        super().__init__(folder)
        (folder / "history").write_text(f"{history}# EOF\n")
        filling = ["promtool", "tsdb", "create-blocks-from", "openmetrics", "history", "data"]
        subprocess.run(filling, cwd=folder, check=True, capture_output=True)
        self.certificate, key = certify(folder)
        (folder / "prometheus.yml").write_text("{}")
        (folder / "web.yml").write_text(
            f"tls_server_config: {{cert_file: {self.certificate}, key_file: {key}}}\n"
            f"basic_auth_users: {{{USER}: '{_HASHED_PASSWORD}'}}\n"
        )
        self.command = [
            *("prometheus", "--config.file=prometheus.yml", "--web.config.file=web.yml"),
            *("--storage.tsdb.path=data", f"--web.listen-address={self.address}", *flags),
        ]

    def _is_ready(self):
        return "Server is ready" in self.log
