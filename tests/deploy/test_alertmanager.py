"""From a worker's metrics to a person, through real Prometheus and Alertmanager."""

import contextlib
import shutil
import subprocess

import yaml

from stream_tme.messages import Output
from stream_tme.settings import Settings
from stream_tme_connectors import web
from stream_tme_connectors.telemetry import Telemetry
from tests.deploy.files import DEPLOY, load, text
from tests.deploy.stack import Network
from tests.support.http import eventually
from tests.support.outputs import event, opened, verdict
from tests.support.receivers import MailServer, Webhook, text_of

NAME = 'pump "1" <b>\\'


@contextlib.contextmanager
def running(folder, *command):
    with subprocess.Popen(command, cwd=folder) as process:
        try:
            yield
        finally:
            process.kill()


def alertmanager(folder, address, hook, mail):
    """The file as it is, but for its addresses and its waits."""
    written = text("alertmanager/alertmanager.yml")
    written = written.replace("mail.invalid:587", mail.address)
    config = yaml.safe_load(written.replace("pager.invalid", hook.address))
    assert "invalid" not in str(config)
    config["global"]["smtp_require_tls"] = False
    config["route"] |= {"group_wait": "1s", "group_interval": "1s"}
    (folder / "alertmanager.yml").write_text(yaml.safe_dump(config))
    flags = ["--config.file=alertmanager.yml", "--storage.path=alerts", "--cluster.listen-address="]
    return running(folder, "prometheus-alertmanager", *flags, f"--web.listen-address={address}")


def prometheus(folder, address, worker, alerts_to):
    config = load("prometheus/prometheus.yml")
    config["global"] = {"scrape_interval": "500ms", "evaluation_interval": "500ms"}
    config["scrape_configs"][0]["static_configs"][0]["targets"] = [worker]
    config["alerting"]["alertmanagers"][0]["static_configs"][0]["targets"] = [alerts_to]
    (folder / "prometheus.yml").write_text(yaml.safe_dump(config))
    rules = shutil.copy(DEPLOY / "prometheus/alerts.yml", folder / "alerts.yml")
    rules.write_text(rules.read_text().replace("for: 1m", "for: 0s"))
    flags = ["--config.file=prometheus.yml", "--storage.tsdb.path=data"]
    flags += ["--rules.alert.resend-delay=1s", f"--web.listen-address={address}"]
    return running(folder, "prometheus", *flags)


def test_a_critical_incident_pages_once_a_warning_is_mailed_and_both_name_their_variable(tmp_path):
    telemetry, network = Telemetry(Settings()), Network()
    rows = [verdict(NAME, 2, 9.0, incident=0), verdict("fan", 2, 5.0, blames="heat", incident=0)]
    openings = [opened(NAME, 0), opened("fan", 0, "warning", blames="heat")]
    telemetry.observe(Output(rows, events=openings))
    alerts_to = network("127.0.0.1:9093")

    def mailed(words):
        texts = [text_of(x) for x in mail.received if words in x["Subject"]]
        assert texts
        return texts[0]

    def paged(status):
        found = [x for body in hook.received for x in body["alerts"]]
        assert [x["status"] for x in found[-1:]] == [status]
        return found

    with (
        Webhook() as hook,
        MailServer() as mail,
        web.listen(telemetry, "127.0.0.1:0") as server,
        alertmanager(tmp_path, alerts_to, hook, mail),
        prometheus(tmp_path, network("127.0.0.1:9090"), server.url[len("http://") :], alerts_to),
    ):
        eventually(lambda: paged("firing"))
        critical = eventually(lambda: mailed(f"A critical incident is open in {NAME}: flow"))
        warning = eventually(lambda: mailed("An incident is open in fan: heat"))
        telemetry.observe(Output(events=[event(NAME, 9, "incident_closed", start=0, end=8)]))
        alerts = eventually(lambda: paged("resolved"))

    assert "It reads 7.25, expected 4.5." in critical
    assert warning.startswith("[firing, warning]")
    assert NAME not in warning
    labels = {"alertname": "StreamTmeIncidentCritical", "job": "stream-tme", "stream": NAME}
    assert all(x["labels"] == labels | {"severity": "critical", "variable": "flow"} for x in alerts)
