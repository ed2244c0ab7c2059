"""A monitor's state in format 3, upgraded to format 4.

Format 3 kept no returns but those of its window, from which the risk model starts its history when
the next row arrives. Each portfolio's last forecast is put on trial, so that this row tests it.
"""

import numpy as np

from stream_tme.storage.format1 import Tree

_UNKNOWN_LEVEL = 0.0
"""The confidence was stored with the settings. It only names a backtest that is not kept."""


def upgraded(old: Tree) -> Tree:
    if not (risk := old.get("risk")):
        return old
    names = old["variables"]["names"]
    books = {title: _book(each, names) for title, each in risk["portfolios"].items()}
    return old | {"risk": risk | {"desk": {"books": books, "unknown": risk["unknown"]}}}


def _book(old: Tree, names: list[str]) -> Tree:
    position = {"weights": old["holdings"]}
    book: Tree = {"position": position, "scheduled": position}
    if (limit := old["value_at_risk"]) is not None:
        trial = {
            "exposures": np.array([old["holdings"].get(name, 0.0) for name in names]),
            "compound": False,
            "limits": {_UNKNOWN_LEVEL: (limit, limit)},
            "doubtful": np.zeros(len(names), bool),
            "moves": np.zeros(len(names)),
        }
        book["trials"] = {1: {"current": trial}}
    return book
