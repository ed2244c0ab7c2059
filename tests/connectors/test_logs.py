import json
import logging

import pytest

from stream_tme_connectors import logs


@pytest.fixture(autouse=True)
def _own_handlers(monkeypatch):
    monkeypatch.setattr(logging.getLogger("stream_tme"), "handlers", [])


def test_json_lines_have_their_fields_and_no_secrets(capsys):
    logs.configure(None, "warning", ['pass"word'])
    logs.info("too quiet")
    logs.warning('refused pass"word', cause='bad pass"word', tries=3)
    line = json.loads(capsys.readouterr().err)
    assert line.pop("time").endswith("+00:00")
    expected = {"level": "warning", "message": "refused [secret]", "cause": "bad [secret]"}
    assert line == expected | {"tries": 3}


def test_a_name_cannot_forge_a_line_of_text(capsys):
    logs.configure("text", "info", [])
    logs.error("lost", stream="a\n\x1b[2Jb")
    assert capsys.readouterr().err.endswith('ERROR   lost stream="a\\n\\u001b[2Jb"\n')
