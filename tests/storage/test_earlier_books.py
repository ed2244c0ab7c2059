"""States with portfolios that earlier releases saved carry on, with no row untested."""

import msgspec
import numpy as np
import pytest

from stream_tme import Monitor, Settings
from stream_tme_connectors.snapshots.ledger import Ledger
from stream_tme_connectors.snapshots.restore import restore
from tests.support import stored_state
from tests.support.stored_books import BOOKS, FOLDER, NAMES, RELEASES, SAVED_AT, prices

every_release = pytest.mark.parametrize("version", RELEASES)


def opened(version):
    return Monitor.from_bytes((FOLDER / f"books-{version}.state").read_bytes())


@every_release
def test_its_last_forecast_is_tested_and_the_next_are_like_a_new_streams(version):
    monitor = opened(version)
    output = monitor.update_many(prices()[SAVED_AT:], NAMES)
    assert {verdict.status for verdict in output.verdicts} == {"scored"}
    long, pair = output.risks[:2]
    assert (long.realised, long.missing) == (pytest.approx(-0.0119), ())
    assert (pair.realised, pair.breach) == (pytest.approx(-0.041), True)
    fresh = Monitor(monitor.settings).update_many(prices(), NAMES).risks[-len(output.risks) :]
    ratios = np.divide(*([risk.value_at_risk for risk in each] for each in (output.risks, fresh)))
    assert ratios == pytest.approx(np.ones(300), abs=0.15)


@every_release
def test_it_answers_and_may_be_saved_again_before_its_next_row(version):
    monitor, asked = opened(version), opened(version)
    assert asked.risk(BOOKS["pair"]).volatility == pytest.approx(0.007, rel=0.3)
    rows = prices()[SAVED_AT : SAVED_AT + 20]
    expected = Monitor.from_bytes(monitor.to_bytes()).update_many(rows, NAMES)
    assert monitor.update_many(rows, NAMES) == asked.update_many(rows, NAMES) == expected


@pytest.mark.parametrize("version", [1, *RELEASES])
def test_a_stream_that_a_service_stored_takes_on_positions(version):
    log = msgspec.msgpack.decode((stored_state.FOLDER / f"ticks-{version}.msgpack").read_bytes())
    saved = Ledger(max_bytes=4096).load(stored_state.as_log(log))
    settings = Settings(**stored_state.SETTINGS["ticks"], positions=[{"name": "a", "shares": 10}])
    pipeline, _ = restore(saved.manifest, saved, settings)
    last = pipeline.process(stored_state.records("ticks", range(300, 330))).risks[-1]
    assert last.volatility / last.holdings[0].weight == pytest.approx(0.0104, rel=0.25)
    assert last.forecasts[0].backtest.tests > 20
