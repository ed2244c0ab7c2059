"""From files of prices and positions to tables, a what-if and a stress."""

import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from stream_tme_connectors.cli import main
from tests.support.markets import days, market, prices_of, rows_of, run_returns

NAMES = ["BANK", "FOOD", "MINE"]
PRICES = pd.DataFrame(prices_of(rows_of(market(3), 130, seed=0)).round(3), days(131), NAMES)
POSITIONS = "date,name,shares\n2020-01-01,BANK,100\n2020-04-20,BANK,50\n2020-04-20,MINE,-20\n"
FLAGS = "--preset returns --window 100"


def command(line):
    return CliRunner().invoke(main, line.split(), catch_exceptions=False)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("desk")
    PRICES.to_csv(folder / "prices.csv", index_label="date")
    (folder / "positions.csv").write_text(POSITIONS)
    (folder / "weights.csv").write_text("name,long,pair\nBANK,1000,1\nFOOD,,-1\n")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        replay = f"replay prices.csv {FLAGS} --positions positions.csv --horizon 5"
        command(f"{replay} --out lines --save-state desk.state")
        command(f"{replay} --out tables --format parquet")
    return folder


@pytest.fixture(autouse=True)
def _in_folder(folder, monkeypatch):
    monkeypatch.chdir(folder)


def test_parquet_has_the_frames_of_the_same_run_in_python(folder):
    frames = run_returns(PRICES, positions=pd.read_csv("positions.csv"), horizon=5).to_frames()
    assert {path.suffix for path in (folder / "tables").iterdir()} == {".parquet"}
    for name, frame in frames.items():
        table = pd.read_parquet(f"tables/{name.replace('risks', 'risk')}.parquet")
        pd.testing.assert_frame_equal(table[frame.columns], frame)
    assert frames["verdicts"].time.tolist() == PRICES.index[1:].tz_localize("UTC").tolist()


def test_a_report_is_the_same_from_either_format(folder):
    pages = []
    for results in ("lines", "tables"):
        command(f"report {results} --out page.html")
        pages.append((folder / "page.html").read_text().replace(f'"title":"{results}"', ""))
    assert "acerbi_szekely" in pages[0]
    assert pages[0] == pages[1]


def test_results_in_one_format_are_replaced_only_when_asked(folder):
    replay = f"replay prices.csv {FLAGS} --out twice"
    command(f"{replay} --format parquet")
    assert "already holds results" in command(replay).output
    command(f"{replay} --overwrite")
    assert {path.suffix for path in (folder / "twice").iterdir()} == {".jsonl"}


@pytest.mark.parametrize("flag", ["", "--positions positions.csv"])
def test_the_states_own_book_has_the_last_messages_figures(folder, flag):
    last = json.loads((folder / "lines/risk.jsonl").read_text().splitlines()[-1])
    [answer] = json.loads(command(f"risk desk.state {flag} --json").output)
    fields = ["portfolio", "time", "volatility", "value_at_risk", "expected_shortfall"]
    assert [answer[name] for name in fields] == [last[name] for name in fields]


def test_a_stress_of_proposed_books():
    line = "risk desk.state --portfolio weights.csv --shock BANK=-20% --confidence 0.975"
    long, pair = json.loads(command(f"{line} --json").output)
    assert (long["stress"]["profit"], long["confidence"]) == (pytest.approx(-200), 0.975)
    assert pair["stress"]["profit"] == pytest.approx(-0.2 - (0.8**0.4 - 1), abs=0.04)
    assert "Under the shocks it loses 200\n" in command(line).output


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("risk prices.csv", "not a saved state"),
        ("risk desk.state --key other", "give --key, one of ['default']"),
        ("risk desk.state --shock BANK", "is not like BANK=-20%"),
        ("risk desk.state --shock BANK=-20", "mean -20%?"),
        ("risk desk.state --shock BAKN=-2%", "did you mean 'BANK'?"),
        ("risk desk.state --horizon soon", "--horizon"),
        (f"replay prices.csv {FLAGS} --out no --positions weights.csv", "'shares' or 'money'"),
    ],
)
def test_a_mistake_is_named(line, said):
    result = command(line)
    assert result.exit_code != 0
    assert said in result.output


@pytest.mark.parametrize(
    ("flag", "text", "fails", "said"),
    [
        ("--positions", "name,shares\nIBM,5", True, "names no known variable: it holds 'IBM'"),
        ("--positions", "date,name,shares\n2031-01-01,BANK,5", False, "after its first date"),
        ("--portfolio", "name,shares\nBANK,5", False, "shares with --positions"),
    ],
)
def test_a_book_that_has_no_sound_figures_is_pointed_out(tmp_path, flag, text, fails, said):
    (file := tmp_path / "book.csv").write_text(text)
    result = command(f"replay prices.csv {FLAGS} --out {tmp_path}/out {flag} {file}")
    assert (bool(result.exit_code), said in result.output) == (fails, True)


def test_a_price_that_crosses_zero_is_sent_to_diff(tmp_path):
    PRICES.assign(SPREAD=PRICES.BANK - PRICES.BANK.median()).to_csv(file := tmp_path / "spread.csv")
    said = command(f"replay {file} {FLAGS} --out {tmp_path}/out").output
    assert "'SPREAD' crosses zero, so it has no log returns: add --transform diff" in said
    assert "--transform none" not in said


@pytest.mark.parametrize("form", ["csv", "jsonl"])
def test_quotes_give_their_mid_prices(tmp_path, form):
    mids = PRICES.mul(8).round().rename_axis("time").melt(ignore_index=False).sort_index()
    half = np.random.default_rng(0).integers(1, 9, len(mids))
    quotes = mids.assign(bid=mids.value - half, ask=mids.value + half).reset_index()
    quotes.loc[200, ["value", "bid"]] = np.nan, 0
    file, texts = tmp_path / f"quotes.{form}", []
    lines = quotes.to_json(orient="records", lines=True, date_format="iso")
    file.write_text(quotes.to_csv(index=False) if form == "csv" else lines)
    for value in ("bid,ask", "value"):
        long = f"--name variable --value {value} --interval 1d"
        command(f"replay {file} {FLAGS} {long} --out {tmp_path} --overwrite")
        texts.append((tmp_path / "shapes.jsonl").read_text())
    assert texts[0] == texts[1] != ""
