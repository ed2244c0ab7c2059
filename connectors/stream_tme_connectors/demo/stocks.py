"""Real daily returns of ten S&P 500 stocks, 2013 to 2018, in percent, as river bundles them."""

import csv
import gzip
from importlib.resources import files

import msgspec

from stream_tme.rows.block import Record
from stream_tme.settings import Settings

KEY = "stocks"
# The preset expects prices, and these are returns already.
SETTINGS = Settings(preset="returns", transform="none", ignore="next_day_return")


def records() -> list[Record]:
    # river's own reader, `datasets.SP500Stocks`, leaves out the dates.
    packed = (files("river") / "datasets" / "sp500.csv.gz").read_bytes()
    days = csv.DictReader(gzip.decompress(packed).decode().splitlines())
    return [Record(msgspec.json.encode(day), KEY.encode(), source=day["date"]) for day in days]
