import pytest

from stream_tme import Monitor, Settings
from tests.support.sensors import flags, readings

ROWS = readings(1500)


@pytest.fixture(scope="module")
def saved():
    monitor = Monitor(Settings(window=200), key="pump")
    monitor.update_many(ROWS[:700])
    return monitor.to_bytes()


def test_the_key_and_settings_are_saved_too(saved):
    monitor = Monitor.from_bytes(saved)
    assert (monitor.key, monitor.settings, monitor.seq) == ("pump", Settings(window=200), 700)


@pytest.mark.parametrize(
    "change",
    [{"hop": 7}, {"window": 50}, {"window": 600}, {"threshold": 0.5}, {"learning": "always"}],
    ids=str,
)
def test_a_change_of_settings_needs_no_new_warm_up(saved, change):
    settings, rows = Settings(**{"window": 200} | change), ROWS[700:].copy()
    rows[0, 3] += 10
    output = Monitor.from_bytes(saved, settings).update_many(rows)
    assert {verdict.status for verdict in output.verdicts} == {"scored"}
    assert output.verdicts[0].contributors[0].name == "x4"
    assert flags(output).mean() < 0.01
    assert output.shapes[-1].n == settings.window


def test_a_new_rate_holds_from_the_first_row(saved):
    output = Monitor.from_bytes(saved, Settings(window=200, false_alarm_rate=0.1)).update_many(
        ROWS[700:]
    )
    assert output.verdicts[0].threshold == 1
    assert 0.05 < flags(output).mean() < 0.15


def test_a_change_that_would_spoil_the_state_is_named(saved):
    with pytest.raises(ValueError, match="--transform was none, and is diff now"):
        Monitor.from_bytes(saved, Settings(transform="diff"))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda data: b"", "not a saved state"),
        (lambda data: data[:-1], "damaged or cut short"),
        (lambda data: data[:5000] + bytes([data[5000] ^ 1]) + data[5001:], "damaged"),
        (lambda data: data[:16] + b"\0\x09" + data[18:], "newer release saved it in format 9"),
    ],
)
def test_unusable_bytes_get_a_clear_error(saved, spoil, message):
    with pytest.raises(ValueError, match=message):
        Monitor.from_bytes(spoil(saved))
