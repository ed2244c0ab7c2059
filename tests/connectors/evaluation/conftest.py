import json

import pytest
from click.testing import CliRunner

from stream_tme_connectors.cli import main


@pytest.fixture
def run(tmp_path, monkeypatch):
    """A command line, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def invoke(words, *more, fails=False):
        result = CliRunner().invoke(main, [*words.split(), *map(str, more)], catch_exceptions=False)
        assert bool(result.exit_code) == fails, result.output
        return result

    return invoke


@pytest.fixture
def evaluate(run):
    """The objects of `--json`, by their rate."""

    def by_rate(words, *more):
        printed = json.loads(run(f"evaluate --json {words}", *more).stdout)
        return {each["false_alarm_rate"]: each for each in printed}

    return by_rate
