import numpy as np
import pytest

from stream_tme import Settings, SettingsError
from stream_tme._positions import Position, rows_of
from stream_tme_connectors.files.positions import read_positions

MARCH_13 = int(np.datetime64("2024-03-13", "ns").astype(int))


def read(tmp_path, text, **settings):
    (path := tmp_path / "positions.csv").write_text(text)
    return read_positions(path, Settings(**settings))


@pytest.mark.parametrize(
    ("text", "settings"),
    [
        ("date,name,shares,money\n2024-03-13,A,1.5,\n2024-03-13,B,,-200\n", {}),
        ("As of;Ticker;Qty;Market Value;Price\n13.03.2024;A;1,5;;9\n13.03.2024;B;;-200;8\n", {}),
        ("name,quantity,value,date\nB,,-200,03/13/24\nA,1.5,,03/13/24\nC,0,,03/13/24", {}),
        (
            "time,symbol,units,amount\n2024-03-13 01:00,A,1.5\n2024-03-13T00:00Z,B,,-200\n",
            {"timezone": "Europe/Rome"},
        ),
    ],
)
def test_positions_as_people_save_them(tmp_path, text, settings):
    expected = Position(MARCH_13, shares={"A": 1.5}, money={"B": -200})
    assert read(tmp_path, text, **settings) == {"book": (expected,)}


def test_they_survive_the_rows_in_which_they_are_sent(tmp_path):
    books = read(tmp_path, "date,name,qty,value\n2024-03-13,A,2\n2024-03-13,B,,5\n2024-03-14,A,0\n")
    assert Settings(preset="returns", positions=rows_of(books)).positions == books


def test_without_dates_they_are_held_throughout(tmp_path):
    books = read(tmp_path, "book,name,shares,price\nx,A,10,99.5\ny,A,-3,99.5\n")
    assert books == {"x": (Position(shares={"A": 10}),), "y": (Position(shares={"A": -3}),)}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,A,B\n2024-03-13,1,2\n", "need a column 'name', and 'shares' or 'money'"),
        ("date,name,position\n2024-03-13,A,2\n", "to say what the numbers are"),
        ("name,symbol,shares\nA,A,2\n", "both 'name' and 'symbol' could be the name"),
        ("name,shares,value\nA,2,200\n", "line 2: 'A' has both shares and money"),
        ("name,shares\nA,\n", "line 2: 'A' has neither"),
        ("name,shares\nA,1\n\nA,2\n", "line 4: 'A' is listed twice"),
        ("name,shares\nA,lots\n", "line 2: the shares of 'A' must be a number, not 'lots'"),
        ("name,shares\nA,1,000\n", "line 2: it has more cells than the header"),
        ("name;shares\nA;1.000,5\n", "line 2: the shares of 'A' must be a number"),
        ("date,name,shares\n01/02/24,A,1\n", "line 2: .*two ways: add --date-order"),
        ("date,name,shares\n2024-03-13,A,1\n,B,1\n", "line 3: the time is blank"),
        ("date,name,shares\n", "there are no positions"),
    ],
)
def test_what_is_ambiguous_is_refused(tmp_path, text, message):
    with pytest.raises(SettingsError, match=message):
        read(tmp_path, text)
