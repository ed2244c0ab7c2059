"""Real trades give the same shapes from the file, shuffled, and through Apache Kafka."""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks.tables import markdown_table
from stream_tme import Settings
from stream_tme.messages import Output
from stream_tme.pipeline import Pipeline
from stream_tme_connectors.files.reader import open_input
from stream_tme_connectors.kafka.round_trip import round_trip
from tests.support.broker import Broker

SETTINGS = Settings(preset="returns", time="DT", name="SYMBOL", value="PRICE", interval="10s")


def replayed(file):
    pipeline, output = Pipeline(SETTINGS), Output()
    with open_input(str(file), SETTINGS) as source:
        for block in source.blocks():
            output.extend(pipeline.process_block(block))
    output.extend(pipeline.finish())
    return output


def shuffled(file):
    """Each trade is delayed at random, by up to the lateness."""
    header, *lines = file.read_text().splitlines()
    seconds = np.array([float(line.split(",")[0]) for line in lines])
    arrivals = seconds + np.random.default_rng(0).uniform(0, SETTINGS.lateness, len(lines))
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, file.name)
        copy.write_text("\n".join([header, *(lines[i] for i in arrivals.argsort()), ""]))
        return replayed(copy)


def served(file):
    with Broker() as broker, open_input(str(file), SETTINGS) as source:
        return round_trip(broker.address, source.records(), SETTINGS)


def ticks_table(data):
    file = data / "equities/trades.csv"
    expected = replayed(file)
    outputs = {"the file": expected, "shuffled": shuffled(file), "through Kafka": served(file)}
    rows = []
    for route, output in outputs.items():
        same = sum(shape in expected.shapes for shape in output.shapes)
        rows.append([route, len(output.shapes), same, len(output.rejects)])
    return markdown_table(["trades from", "shapes", "identical to the file's", "rejects"], rows)
