"""TLS, mutual TLS, SASL, permissions and policies, on a broker that enforces them."""

import base64
import os
import subprocess
import time
from pathlib import Path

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

from stream_tme.pipeline import Pipeline
from stream_tme.settings import Settings
from stream_tme_connectors.kafka.access import Access
from stream_tme_connectors.kafka.client.cluster import Cluster
from tests.support.broker import Broker, classpath
from tests.support.service import Rig, refusal, sensor_records, until
from tests.support.token_server import SECRET, token_server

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
        "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-256,SCRAM-SHA-512,OAUTHBEARER",
        "listener.name.sasl_ssl.oauthbearer.sasl.jaas.config": (
            f"{_MODULES}.oauthbearer.OAuthBearerLoginModule required "
            'unsecuredLoginStringClaim_sub="broker" unsecuredValidatorRequiredScope="kafka";'
        ),
        "listener.name.sasl_ssl.oauthbearer.connections.max.reauth.ms": 3_600_000,
        "create.topic.policy.class.name": "RestrictiveTopicPolicy",
        "listener.name.sasl_ssl.plain.sasl.jaas.config": plain,
        "listener.name.sasl_ssl.scram-sha-256.sasl.jaas.config": scram,
        "listener.name.sasl_ssl.scram-sha-512.sasl.jaas.config": scram,
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:ANONYMOUS;User:ann;User:CN=client",
    }
    policy = Path(__file__).parents[2] / "support/RestrictiveTopicPolicy.java"
    subprocess.run(["javac", "-proc:none", "-cp", classpath(), "-d", keys, policy], check=True)
    with Broker(protocols=["SSL", "SASL_SSL"], properties=properties, plugins=keys) as running:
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


def test_wrong_credentials_are_refused(sign_in):
    for worker in [
        sign_in(each, password="not-the-password") for each in ("plain", "scram-sha-512")
    ]:
        text = refusal(worker)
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


def test_a_mismatch_names_its_likely_cause(rig, broker, keys):
    """Each waits for a timeout, so they run at once."""
    cases = [
        ("SSL", "broker", "--tls-cert"),
        ("SSL", "stranger", "its certificate is not trusted"),
        ("SSL", None, "--tls"),
        ("SASL_SSL", "broker", "SASL"),
        ("PLAINTEXT", "broker", "speaks TLS"),
    ]
    for listener, authority, _ in cases:
        flags = [f"--tls-ca={keys}/{authority}.pem"] if authority else []
        rig.serve(*flags, bootstrap=broker.addresses[listener])
    for worker, (*_, advice) in zip(rig.workers, cases, strict=True):
        assert advice in refusal(worker)


def grant_the_least(rig):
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


def test_the_manuals_permissions_are_needed_and_are_enough(rig, sign_in):
    assert "a permission is missing" in refusal(sign_in("plain", user="bob"))
    grant_the_least(rig)
    sign_in("plain", user="bob")
    rig.check()


def test_a_state_topic_whose_settings_are_hidden_gets_a_warning(rig, sign_in):
    grant_the_least(rig)
    rig.cluster.ensure(rig.topics.state, 1)
    line = sign_in("plain", user="bob").await_log("state could be lost")
    assert "cleanup.policy" in line["cause"]
    assert "DescribeConfigs" in line["advice"]


def test_a_hidden_limit_on_batches_is_found(rig, sign_in):
    grant_the_least(rig)
    rig.cluster.ensure(rig.topics.output("verdicts"), 1, {"max.message.bytes": "4000"})
    worker = sign_in("plain", user="bob")
    rig.check()
    assert worker.logged("too large")[0]["topic"] == rig.topics.output("verdicts")


def test_topic_settings_that_a_provider_refuses_are_left_out(broker):
    with Rig(broker.address, "managed") as rig:
        rig.create()
        rig.send(sensor_records(70))
        worker = rig.serve()
        rig.check()
        assert rig.cluster.configs(rig.topics.state)["cleanup.policy"] == "compact"
        notices = {line["name"]: line["reason"] for line in worker.logged("left out")}
    assert notices.keys() == {"segment.bytes", "segment.ms", "delete.retention.ms"}
    assert "segment.ms cannot be set here" in notices["segment.ms"]


def test_a_refusal_to_create_a_topic_gives_the_brokers_reason(broker):
    with Rig(broker.address, "forbidden") as rig:
        rig.create()
        assert "Ask the platform team" in refusal(rig.serve())


def oauth(server, scope="kafka"):
    return "oauthbearer", f"--oauth-token-url={server.url}", f"--oauth-scope={scope}"


def test_oauth_tokens_are_renewed_and_an_outage_of_their_server_is_ridden_out(rig, sign_in):
    with token_server(seconds=2) as server:
        extras = "--oauth-extension=logicalCluster=lkc-1", "--log-level=debug"
        worker = sign_in(*oauth(server), *extras, password=SECRET)
        rig.drain()
        until(lambda: len(server.issued) > 2)
        server.failure = 503
        worker.await_log("no new token")
        time.sleep(1)
        rig.send(sensor_records(30, start=70))
        server.failure = None
        rig.check()
    assert not [secret for secret in (SECRET, *server.issued) if secret in worker.text]


def test_a_new_principal_gets_a_new_connection(rig, broker, keys):
    """As where AWS names each role session itself. A broker refuses it on the old connection."""
    with token_server(seconds=1) as server:
        server.renames = True
        connection = Access(
            tls_ca=keys / "broker.pem",
            sasl_mechanism="oauthbearer",
            sasl_username="role",
            sasl_password=SECRET,
            oauth_token_url=server.url,
            oauth_scope="kafka",
        ).connection(broker.addresses["SASL_SSL"])
        with connection.admin() as admin:
            while len(server.issued) < 3:
                assert Cluster(admin).brokers()
                time.sleep(0.02)
            assert Cluster(admin).brokers()


def test_a_failed_sign_in_by_token_names_its_cause(sign_in):
    with token_server(seconds=600) as server, token_server(seconds=600) as redirecting:
        redirecting.failure = 302
        workers = {
            "HTTP 401 invalid_client": sign_in(*oauth(server), password="wrong"),
            "insufficient_scope": sign_in(*oauth(server, "mail"), password=SECRET),
            "gave no token (HTTP 302": sign_in(*oauth(redirecting), password=SECRET),
        }
        for cause, worker in workers.items():
            assert cause in refusal(worker)


def test_msk_tokens_are_signed_and_sent(rig, broker, keys, monkeypatch, tmp_path):
    """Only Amazon's brokers could accept one. The keys are made up, and no other is looked for."""
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    for name in ("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE", "BOTO_CONFIG"):
        monkeypatch.setenv(name, str(tmp_path / "none"))
    flags = [
        "--sasl-mechanism=aws-msk-iam",
        "--aws-region=eu-west-1",
        f"--tls-ca={keys}/broker.pem",
    ]
    address = broker.addresses["SASL_SSL"]
    without_keys = rig.serve(*flags, bootstrap=address)

    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "MADEUPKEY")
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "made-up-secret")
    assert "invalid_token" in refusal(rig.serve(*flags, bootstrap=address))
    assert "no AWS credentials" in refusal(without_keys)

    named = "b-1.pumps.abc123.c2.kafka.ap-south-1.amazonaws.com:9098"
    settings = Access(sasl_mechanism="aws-msk-iam").connection(named).settings
    url = base64.urlsafe_b64decode(settings["sasl_oauth_token_provider"].token() + "==").decode()
    assert settings["security_protocol"] == "SASL_SSL"
    assert url.startswith("https://kafka.ap-south-1.amazonaws.com/?Action=kafka-cluster%3AConnect")
    assert "X-Amz-Credential=MADEUPKEY" in url


def test_a_deployment_that_may_not_write_traces_runs_on_without_them(rig, sign_in):
    """Its topics were made and granted one by one, for an earlier release."""
    traces = rig.topics.output("traces")
    grant_the_least(rig)
    denied = ResourcePattern(ResourceType.TOPIC, traces, ACLResourcePatternType.LITERAL)
    for operation in (ACLOperation.CREATE, ACLOperation.WRITE):
        rig.admin.create_acls([ACL("User:bob", "*", operation, ACLPermissionType.DENY, denied)])
    for start, cause in [(70, "refused to create"), (320, "Write is not granted")]:
        rig.send(sensor_records(250, start=start))
        worker = sign_in("plain", user="bob")
        rig.drain()
        worker.stop()
        (line,) = worker.logged("no traces")
        assert cause in line["cause"]
        rig.cluster.ensure(traces, 1)
    output, expected = rig.output(), Pipeline(Settings(**rig.settings)).process(rig.sent)
    assert (output.events, output.traces) == (expected.events, [])
    assert expected.traces
