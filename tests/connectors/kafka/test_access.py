import pytest

from stream_tme.settings import SettingsError
from stream_tme_connectors.kafka.access import Access
from stream_tme_connectors.service.topics import Topics, is_legal

ADDRESS = "127.0.0.1:1"
OAUTH = {"sasl_mechanism": "oauthbearer", "sasl_username": "ann", "sasl_password": "hunter2"}


def test_client_settings_take_the_type_of_their_default():
    given = ["session.timeout.ms=9000", "check-crcs=False", "client_id=7", "send_buffer_bytes=64"]
    assert Access(client=given).connection(ADDRESS).settings == {
        "session_timeout_ms": 9000,
        "check_crcs": False,
        "client_id": "7",
        "send_buffer_bytes": 64,
        "security_protocol": "PLAINTEXT",
    }


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"client": ["hunter2"]}, "NAME=VALUE"),
        ({"client": ["sesion_timeout_ms=hunter2"]}, "did you mean session_timeout_ms"),
        ({"client": ["linger_ms=hunter2"]}, "a whole number"),
        ({"client": ["sasl_plain_password=hunter2"]}, "the --sasl flags set it"),
        ({"client": ["enable.auto.commit=true"]}, "the guarantees depend on it"),
        ({"sasl_password": "hunter2"}, "needs --sasl-mechanism and --sasl-username"),
        ({"sasl_mechanism": "plain", "sasl_username": "ann"}, "STREAM_TME_SASL_PASSWORD"),
        (OAUTH, "needs --oauth-token-url"),
        (OAUTH | {"oauth_token_url": "http://sso.example/token"}, "https://"),
        (OAUTH | {"oauth_token_url": "https://ann:hunter2@sso.example"}, "no password in it"),
        (OAUTH | {"oauth_token_url": "https://sso.example", "oauth_extension": ["a"]}, "NAME="),
        ({"oauth_scope": "kafka"}, "need --sasl-mechanism oauthbearer"),
        ({"tls_ca": __file__}, "no PEM certificate"),
        ({"tls_cert": __file__, "tls_key_password": "hunter2"}, "not a PEM certificate"),
        ({"tls_key": __file__}, "also needs --tls-cert"),
    ],
)
def test_mistakes_are_named_and_values_are_not(given, words):
    with pytest.raises(SettingsError, match=words) as caught:
        Access(**given).connection(ADDRESS)
    assert "hunter2" not in str(caught.value)


@pytest.mark.parametrize("address", ["", "localhost", "a:0", "a:99999", "a:1,", "ann:hunter2@a:1"])
def test_an_address_is_a_host_and_a_port(address):
    with pytest.raises(SettingsError, match="HOST:PORT") as caught:
        Access().connection(address)
    assert "hunter2" not in str(caught.value)


def test_secrets_are_kept_out_of_reprs_and_errors():
    access = Access(sasl_mechanism="plain", sasl_username="ann", sasl_password="hunter2")
    connection = access.connection(f"{ADDRESS}, [::1]:2")
    assert connection.bootstrap == f"{ADDRESS},[::1]:2"
    assert "hunter2" not in f"{access} {connection} {connection.describe(OSError('hunter2'))}"


def test_the_clients_settings_are_within_the_limits_of_event_hubs():
    connection = Access().connection("pumps.servicebus.windows.net:9093")
    assert connection.setting("max_request_size") < 1_046_528
    assert connection.setting("request_timeout_ms") > 20_000
    assert connection.setting("connections_max_idle_ms") < 240_000


def test_every_group_has_legal_topics_of_its_own():
    groups = ["stream-tme.t", "night", "night processor", "night/processor", "x" * 300]
    names = {Topics("t", group).state for group in groups}
    assert len(names) == len(groups)
    assert all(map(is_legal, names))
