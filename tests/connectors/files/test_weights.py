import pytest

from stream_tme import SettingsError
from stream_tme_connectors.files.weights import read_weights


def read(tmp_path, text, encoding="utf-8"):
    (path := tmp_path / "weights.csv").write_text(text, encoding)
    return read_weights(path)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("ticker,portfolio\nA,0.6\nB C,-0.4\n", "utf-8"),
        ("A, 0.6\r\n\r\nB C, -.4", "utf-8-sig"),
        (",portfolio\nA,60%\nB C,-40 %\n", "utf-8"),
        ("Titel;portfolio\nA;0,6\nB C;-0,4\n", "utf-8"),
        ('name\tportfolio\nA\t0.6\n"B C"\t-0.4\n', "utf-16"),
    ],
)
def test_weights_as_people_save_them(tmp_path, text, encoding):
    assert read(tmp_path, text, encoding) == {"portfolio": {"A": 0.6, "B C": -0.4}}


def test_a_blank_beside_another_portfolio_is_not_held(tmp_path):
    assert read(tmp_path, "name,x,y\nA,1,\nB,,2\n") == {
        "x": {"A": 1, "B": 0},
        "y": {"A": 0, "B": 2},
    }


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,w\nA,1\n\nB,lots\n", "line 4: the weight of 'B' is 'lots', not a number"),
        ("name,w\nA,nan\n", "line 2: the weight of 'A' is 'nan'"),
        ("name,w\nA,\n", "line 2: the weight of 'A' is ''"),
        ("name,w\nA,1\nA,2\n", "line 3: 'A' is listed twice"),
        ("name,w\nA,0,5\n", "line 2: expected a name and 1 weight"),
        ("name,w,w\nA,1,2\n", "a title of its own"),
        ("A,0.5,0.1\nB,0.5,0.9\n", "a title of its own"),
        ("A\nB\n", "a column of names and a column of weights"),
        ("name,shares,price\nA,10,99.5\n", "'shares' and 'price' look like facts.*--positions"),
        ("name,Weight,Price\nA,0.5,99.5\n", "'Weight' and 'Price' look like facts"),
        ("\n", "is empty"),
    ],
)
def test_a_fault_is_named(tmp_path, text, message):
    with pytest.raises(SettingsError, match=message):
        read(tmp_path, text)
