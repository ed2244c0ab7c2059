"""TLS, mutual TLS, SASL and permissions, on a broker that enforces them."""

import subprocess

import pytest
from kafka.admin import (
    ACL,
    ACLOperation,
    ACLPermissionType,
    ACLResourcePatternType,
    ResourcePattern,
    ResourceType,
    UserScramCredentialUpsertion,
)

from tests.support.broker import Broker
from tests.support.service import sensor_records

PASSWORD = "correct-horse-battery"
KEY_PASSWORD = "staple-of-the-key"
_MODULES = "org.apache.kafka.common.security"


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    """Self-signed certificates, each of which is its own authority."""
    folder = tmp_path_factory.mktemp("keys")
    for name, secrecy in [
        ("broker", "-nodes"),
        ("stranger", "-nodes"),
        ("client", f"-passout pass:{KEY_PASSWORD}"),
    ]:
        command = (
            f"openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 {secrecy} -days 2 "
            f"-subj /CN={name} -addext subjectAltName=IP:127.0.0.1 "
            f"-keyout {name}.key -out {name}.pem"
        )
        subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)
    pair = [(folder / name).read_text() for name in ("broker.key", "broker.pem")]
    (folder / "keystore.pem").write_text("".join(pair))
    return folder


@pytest.fixture(scope="module")
def broker(keys):
    plain = (
        f'{_MODULES}.plain.PlainLoginModule required user_ann="{PASSWORD}" user_bob="{PASSWORD}";'
    )
    scram = f"{_MODULES}.scram.ScramLoginModule required;"
    properties = {
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": keys / "keystore.pem",
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": keys / "client.pem",
        "listener.name.ssl.ssl.client.auth": "required",
        "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-256,SCRAM-SHA-512",
        "listener.name.sasl_ssl.plain.sasl.jaas.config": plain,
        "listener.name.sasl_ssl.scram-sha-256.sasl.jaas.config": scram,
        "listener.name.sasl_ssl.scram-sha-512.sasl.jaas.config": scram,
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:ANONYMOUS;User:ann;User:CN=client",
    }
    with Broker(protocols=["SSL", "SASL_SSL"], properties=properties) as running:
        yield running


@pytest.fixture
def sign_in(rig, broker, keys):
    def serve(mechanism, *flags, user="ann", password=PASSWORD):
        return rig.serve(
            f"--tls-ca={keys}/broker.pem",
            f"--sasl-mechanism={mechanism}",
            f"--sasl-username={user}",
            *flags,
            bootstrap=broker.addresses["SASL_SSL"],
            STREAM_TME_SASL_PASSWORD=password,
        )

    rig.create()
    rig.send(sensor_records(70))
    return serve


def refusal(worker):
    assert worker.process.wait(120) == 1
    assert "Traceback" not in worker.text
    return worker.text


@pytest.mark.parametrize("mechanism", ["plain", "scram-sha-256", "scram-sha-512"])
def test_sasl_over_tls_works_and_shows_no_secret(rig, sign_in, mechanism):
    if mechanism != "plain":
        credential = UserScramCredentialUpsertion(
            "ann", mechanism.upper().replace("-", "_"), PASSWORD
        )
        rig.admin.alter_user_scram_credentials([credential])
    worker = sign_in(mechanism, "--log-level=debug")
    rig.check()
    shown = worker.text + worker.get("/metrics")[1] + worker.get("/")[1]
    assert "kafka.coordinator" in shown
    assert PASSWORD not in shown


@pytest.mark.parametrize("mechanism", ["plain", "scram-sha-512"])
def test_wrong_credentials_are_refused(sign_in, mechanism):
    text = refusal(sign_in(mechanism, password="not-the-password"))
    assert "refused the user name or password" in text
    assert "not-the-password" not in text


def test_a_password_file_beats_the_variable(rig, sign_in, tmp_path):
    (tmp_path / "password").write_text(PASSWORD + "\n")
    sign_in("plain", f"--sasl-password-file={tmp_path}/password", password="stale")
    rig.check()


def test_mutual_tls_works_with_an_encrypted_key(rig, broker, keys):
    rig.create()
    rig.send(sensor_records(70))
    rig.serve(
        f"--tls-ca={keys}/broker.pem",
        f"--tls-cert={keys}/client.pem",
        f"--tls-key={keys}/client.key",
        bootstrap=broker.addresses["SSL"],
        STREAM_TME_TLS_KEY_PASSWORD=KEY_PASSWORD,
    )
    rig.check()


@pytest.mark.parametrize(
    ("listener", "authority", "advice"),
    [
        ("SSL", "broker", "--tls-cert"),
        ("SSL", "stranger", "its certificate is not trusted"),
        ("SSL", None, "--tls"),
        ("SASL_SSL", "broker", "SASL"),
        ("PLAINTEXT", "broker", "speaks TLS"),
    ],
)
def test_a_mismatch_names_its_likely_cause(rig, broker, keys, listener, authority, advice):
    flags = [f"--tls-ca={keys}/{authority}.pem"] if authority else []
    assert advice in refusal(rig.serve(*flags, bootstrap=broker.addresses[listener]))


def test_the_manuals_permissions_are_needed_and_are_enough(rig, sign_in):
    assert "a permission is missing" in refusal(sign_in("plain", user="bob"))

    group, whole, start = rig.topics.group, "LITERAL", "PREFIXED"
    grants = [
        ("TOPIC", rig.topic, whole, ["READ"]),
        ("TOPIC", f"{rig.topic}.", start, ["CREATE", "WRITE", "READ"]),
        ("GROUP", group, whole, ["READ"]),
        ("TRANSACTIONAL_ID", f"{group}.", start, ["WRITE"]),
    ]
    created = rig.admin.create_acls(
        [
            ACL(
                "User:bob",
                "*",
                ACLOperation[operation],
                ACLPermissionType.ALLOW,
                ResourcePattern(ResourceType[kind], name, ACLResourcePatternType[pattern]),
            )
            for kind, name, pattern, operations in grants
            for operation in operations
        ]
    )
    assert not created["failed"]
    sign_in("plain", user="bob")
    rig.check()
