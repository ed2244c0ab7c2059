"""The image, the Compose stack and the Kubernetes pod at work, with real Kafka and Prometheus."""

import json
import math
import re
import shutil
import subprocess
import threading
import time
from functools import partial

import pytest
import yaml
from kafka import KafkaAdminClient
from kafka.admin import UserScramCredentialUpsertion

from stream_tme.messages import Band, Holding, Output, Risk
from stream_tme.settings import Settings
from stream_tme_connectors import web
from stream_tme_connectors.telemetry import Telemetry
from tests.deploy.files import DEPLOY, alert_rules, dashboard, load, text
from tests.deploy.stack import Image, Network
from tests.deploy.variables import filled
from tests.support.broker import Broker
from tests.support.http import answers, eventually, get_json, request
from tests.support.outputs import opened, verdict

VARIABLES = {
    "job": "stream-tme",
    "stream": "pump-1",
    "__rate_interval": "1m",
    "__range": "15m",
    "portfolio": "fund",
    "variable": "flow",
}


@pytest.fixture(scope="module")
def network():
    return Network()


@pytest.fixture(scope="module")
def services(network):
    return yaml.safe_load(network(text("compose.yaml")))["services"]


@pytest.fixture(scope="module")
def image(tmp_path_factory):
    return Image(tmp_path_factory.mktemp("image"))


@pytest.fixture(scope="module")
def certificate(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tls")
    words = "req -x509 -newkey rsa:2048 -nodes -subj /CN=kafka -keyout key.pem -out ca.crt"
    command = ["openssl", *words.split(), "-addext", "subjectAltName=IP:127.0.0.1"]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return folder / "ca.crt"


@pytest.fixture(scope="module")
def kafka(network, services, certificate):
    """The Compose file's broker, with one more listener, for the pod: SCRAM over TLS."""
    properties = {
        name.removeprefix("KAFKA_").lower().replace("_", "."): value
        for name, value in services["kafka"]["environment"].items()
    }
    for name in ("listeners", "advertised.listeners"):
        properties[name] += network(",SASL_SSL://kafka:9093")
    properties["listener.security.protocol.map"] += ",SASL_SSL:SASL_SSL"
    keystore = certificate.with_name("keystore.pem")
    keystore.write_text(certificate.with_name("key.pem").read_text() + certificate.read_text())
    properties |= {
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": keystore,
        "sasl.enabled.mechanisms": "SCRAM-SHA-512",
        "listener.name.sasl_ssl.scram-sha-512.sasl.jaas.config": (
            "org.apache.kafka.common.security.scram.ScramLoginModule required;"
        ),
    }
    with Broker(properties=properties):
        yield network("kafka:19092")


@pytest.fixture(scope="module")
def feed(kafka, image, services):
    with image.running(services["feed"]["entrypoint"] + services["feed"]["command"]):
        yield


@pytest.fixture(scope="module")
def worker(feed, image, services, network):
    with image.running(json.loads(image.final["ENTRYPOINT"]) + services["stream-tme"]["command"]):
        eventually(partial(answers, url := network("http://stream-tme:9464") + "/readyz"))
        yield url.removesuffix("/readyz")


@pytest.fixture(scope="module")
def risk_worker():
    """The pumps have no portfolio or lasting fault, so this stands in for a worker with both."""
    telemetry, done = Telemetry(Settings(expected=True)), threading.Event()
    telemetry.see_open({"pump-1": [opened("pump-1", 0)]})
    row = verdict("pump-1", 5, 9.0, incident=0)
    row.expected = (Band("flow", 7.25, 4.5, 4.0, 5.0),)
    telemetry.observe(Output([row]))
    levels = {"volatility": 1, "confidence": 0.99, "value_at_risk": 2, "expected_shortfall": 3}
    outcome = {"realised": -2.5, "breach": True, "holdings": (Holding("ACME", 1, 1),)}
    risk = Risk(key="pump-1", seq=0, time=None, portfolio="fund", model=0, **levels, **outcome)

    def forecast():
        while not done.wait(1):
            telemetry.observe(Output(risks=[risk]))

    threading.Thread(target=forecast, daemon=True).start()
    with web.listen(telemetry, "127.0.0.1:0") as server:
        yield server.url.removeprefix("http://").rstrip("/")
    done.set()


@pytest.fixture(scope="module")
def prometheus(worker, risk_worker, network, tmp_path_factory):
    folder, address = tmp_path_factory.mktemp("prometheus"), network("127.0.0.1:9090")
    config = yaml.safe_load(network(text("prometheus/prometheus.yml")))
    # That route has a test of its own.
    del config["alerting"]
    config["scrape_configs"][0].setdefault("static_configs", []).append({"targets": [risk_worker]})
    (folder / "prometheus.yml").write_text(yaml.safe_dump(config))
    shutil.copy(DEPLOY / "prometheus/alerts.yml", folder)
    flags = ["--config.file=prometheus.yml", "--storage.tsdb.path=data"]
    command = ["prometheus", *flags, f"--web.listen-address={address}"]
    with subprocess.Popen(command, cwd=folder) as process:
        try:
            yield f"http://{address}/api/v1"
        finally:
            process.kill()


def test_the_image_runs_its_own_copy_of_the_product_without_root(image):
    where = "import stream_tme_connectors as package; print(package.__file__)"
    assert image.output(["python", "-c", where]).startswith(image.environment["PYTHONPATH"])
    command = json.loads(image.final["ENTRYPOINT"])
    assert "--listen" in image.output([*command, *json.loads(image.final["CMD"]), "--help"])
    assert not image.final["USER"].startswith(("0", "root"))


def test_the_image_is_built_with_a_compiler_and_has_the_kernels(image):
    assert re.search(r"^FROM python:[\d.]+ AS build$", text("Dockerfile"), re.MULTILINE)
    image.output(["python", DEPLOY.parent / "tests/installed.py"])


def test_the_installed_demo_runs_through_kafka(image, kafka, tmp_path):
    printed = image.output(["stream-tme", "demo", "--bootstrap", kafka, "--out", tmp_path])
    assert f"through Kafka at {kafka}" in printed
    assert "incident: bearing temp" in printed
    assert "pump-1" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_every_query_of_the_dashboards_returns_data(prometheus):
    def has_numbers(title, target):
        now = time.time()
        route, when = "query_range", {"start": now - 900, "end": now, "step": 5}
        if target["instant"]:
            route, when = "query", {}
        query = filled(target["expr"], VARIABLES)
        answer = get_json(f"{prometheus}/{route}", query=query, **when)
        points = [p for s in answer["data"]["result"] for p in s.get("values") or [s["value"]]]
        assert any(math.isfinite(float(value)) for _, value in points), f"{title}: {target['expr']}"

    def offers_the_choice(variable):
        series, label = re.fullmatch(r"label_values\((.*), (\w+)\)", variable["query"]).groups()
        match = {"match[]": filled(series, VARIABLES)}
        values = get_json(f"{prometheus}/label/{label}/values", **match)
        assert VARIABLES[variable["name"]] in values["data"]

    for document in map(dashboard, ["service", "stream", "portfolio"]):
        for variable in document["templating"]["list"][1:]:
            eventually(partial(offers_the_choice, variable))
        [annotation] = document["annotations"]["list"]
        eventually(partial(has_numbers, annotation["name"], annotation | {"instant": False}))
        for panel in document["panels"]:
            for target in panel["targets"]:
                eventually(partial(has_numbers, panel["title"], target))


def test_prometheus_evaluates_every_alert(prometheus):
    def all_are_evaluated():
        groups = get_json(f"{prometheus}/rules")["data"]["groups"]
        health = {rule["name"]: rule["health"] for group in groups for rule in group["rules"]}
        assert health == {rule["alert"]: "ok" for rule in alert_rules()}

    eventually(all_are_evaluated)


def test_the_service_passes_its_health_check_and_promtool(worker, image, services):
    def is_healthy():
        check = services["stream-tme"]["healthcheck"]["test"][1:]
        assert subprocess.run(check, env=image.environment).returncode == 0

    eventually(is_healthy)
    _, metrics = request(f"{worker}/metrics")
    subprocess.run(["promtool", "check", "metrics"], input=metrics, text=True, check=True)


def test_the_pod_consumes_over_tls_and_passes_its_probes(
    feed, kafka, image, network, certificate, tmp_path
):
    example = load("kubernetes/secret.example.yaml")
    secret = example["stringData"] | {"ca.crt": certificate.read_text()}
    for name, value in secret.items():
        (tmp_path / name).write_text(value)
    with KafkaAdminClient(bootstrap_servers=kafka) as admin:
        user = UserScramCredentialUpsertion(secret["username"], "SCRAM-SHA-512", secret["password"])
        admin.alter_user_scram_credentials([user])

        def knows_the_user():
            assert "SHA" in str(admin.describe_user_scram_credentials([secret["username"]]))

        eventually(knows_the_user)

    pod = load("kubernetes/deployment.yaml")["spec"]["template"]["spec"]
    (container,) = pod["containers"]
    assert pod["volumes"][0]["secret"]["secretName"] == example["metadata"]["name"]
    site = {"BOOTSTRAP": network("kafka:9093"), "TOPIC": "pumps", "GROUP": "pod"}
    environment = load("kubernetes/config.yaml")["data"]
    environment |= {f"STREAM_TME_{name}": value for name, value in site.items()}
    for each in container["env"]:
        given = each.get("value") or secret[each["valueFrom"]["secretKeyRef"]["key"]]
        environment[each["name"]] = given
    own, mount = Network(), container["volumeMounts"][0]["mountPath"]
    arguments = [own(each).replace(mount, str(tmp_path)) for each in container["args"]]
    url = own(f"http://0.0.0.0:{container['ports'][0]['containerPort']}")

    def has_fitted():
        assert get_json(f"{url}/api/streams")["fits"] > 0

    with image.running(json.loads(image.final["ENTRYPOINT"]) + arguments, environment):
        for probe in ("startupProbe", "livenessProbe", "readinessProbe"):
            eventually(partial(answers, url + container[probe]["httpGet"]["path"]))
        eventually(has_fitted)
