"""A table of portfolio weights: names in the first column, and one more column a portfolio."""

import csv
from pathlib import Path

from stream_tme._positions import role_of
from stream_tme.settings import SettingsError

Weights = dict[str, dict[str, float]]

_FACTS = ("price", "close", "cost", "weight", "currency")


def read_weights(path: Path) -> Weights:
    """Weights by portfolio and name. Raises `SettingsError`, which names the line at fault."""
    rows, delimiter = read_rows(path)
    (_, header), *_ = rows
    if len(header) == 2 and _weight(header[1], delimiter) is not None:
        header = ["name", "portfolio"]
    else:
        rows = rows[1:]
    titles = header[1:]
    if not titles or not rows:
        raise SettingsError(f"{path} needs a column of names and a column of weights")
    if len(facts := list(filter(_is_a_fact, titles))) > 1:
        raise SettingsError(
            f"{path}: {facts[0]!r} and {facts[1]!r} look like facts about a holding, not titles"
            " of portfolios. Give shares or money with --positions, or rename the columns"
        )
    # A line of fractions is a holding, but portfolios may be numbered.
    untitled = any(not title or (_weight(title, delimiter) or 0) % 1 for title in titles)
    if untitled or len(set(titles)) < len(titles):
        raise SettingsError(f"{path}: each column of weights needs a title of its own")
    portfolios: Weights = {title: {} for title in titles}
    for line, (name, *cells) in rows:
        place = f"{path}, line {line}"
        if not name or not 0 < len(cells) <= len(titles):
            raise SettingsError(f"{place}: expected a name and {len(titles)} weight(s)")
        for title, cell in zip(titles, cells, strict=False):
            if name in portfolios[title]:
                raise SettingsError(f"{place}: {name!r} is listed twice")
            # Beside other portfolios, a blank is a stock that this one does not hold.
            weight = _weight(cell, delimiter) if cell or len(titles) == 1 else 0.0
            if weight is None:
                raise SettingsError(f"{place}: the weight of {name!r} is {cell!r}, not a number")
            portfolios[title][name] = weight
    return portfolios


def _is_a_fact(title: str) -> bool:
    return role_of(title) not in (None, "portfolio") or title.casefold().endswith(_FACTS)


def read_rows(path: Path) -> tuple[list[tuple[int, list[str]]], str]:
    """The rows that are not blank, each with its line number, and the delimiter."""
    try:
        data = path.read_bytes()
        wide = data.startswith((b"\xff\xfe", b"\xfe\xff"))
        lines = data.decode("utf-16" if wide else "utf-8-sig").splitlines()
        first = next(filter(str.strip, lines), "")
        delimiter = next((each for each in "\t;" if each in first), ",")
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
    except OSError as error:
        raise SettingsError(f"cannot read {path}: {error.strerror}") from error
    except (UnicodeError, csv.Error) as error:
        raise SettingsError(f"{path} is not a CSV file in UTF-8: {error}") from error
    if not (rows := [(line, cells) for line, cells in rows if any(cells)]):
        raise SettingsError(f"{path} is empty")
    return rows, delimiter


def _weight(cell: str, delimiter: str) -> float | None:
    text = cell.replace(",", ".") if delimiter == ";" else cell
    try:
        weight = float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    except ValueError:
        return None
    return weight if abs(weight) < float("inf") else None
