import compileall
import gc
from pathlib import Path

from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")

pytest_plugins = ["tests.support.kafka_fixtures", "tests.support.embedded_fixtures"]


def pytest_sessionstart(session):
    """Under PYTHONDONTWRITEBYTECODE, each of hundreds of commands would compile the source anew."""
    if not hasattr(session.config, "workerinput"):
        for package in ("stream_tme", "connectors/stream_tme_connectors"):
            compileall.compile_dir(Path(__file__).parents[1] / package, quiet=2)


def pytest_collection_modifyitems(items):
    """Files that wait for Kafka are the longest, so they start first and the short ones fill in."""
    on_kafka = {item.path for item in items if {"broker", "kafka"} & set(item.fixturenames)}
    items.sort(key=lambda item: item.path not in on_kafka)


def pytest_collection_finish():
    """Else every full collection of garbage would walk through all that the tests import."""
    gc.freeze()
