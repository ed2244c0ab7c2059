"""A `--data-dir` as an earlier release left it, which every later one must open.

python -m tests.support.stored_folder    writes that of the current format. Once that format has
                                         been released, its file must never be written again.
"""

import contextlib
import lzma
import tempfile
from pathlib import Path

from stream_tme.settings import Settings
from stream_tme_connectors.embedded import database
from stream_tme_connectors.embedded.client import output_of
from stream_tme_connectors.files.options import FileOptions
from stream_tme_connectors.sources.follow import FileSource
from tests.support.embedded import StoreRig
from tests.support.service import until
from tests.support.stored_state import SAVED_AT, SETTINGS, records

FOLDER = Path(__file__).parents[1] / "connectors" / "embedded" / "stored"
KILLED_AT = SAVED_AT + 10
FOLLOWER = "mail"


def follow(rig, rows):
    """Serve a file of so many rows, in the current folder, until they are committed."""
    (log := Path("sensors.jsonl")).touch()
    with log.open("r+b") as file:
        file.writelines(each.value + b"\n" for each in records("sensors", range(rows)))
    rig.settings, output = SETTINGS["sensors"], output_of(rig.store)
    follower = output.follow("verdicts", dict, FOLLOWER)
    source = FileSource(log, Settings(**rig.settings), FileOptions())
    worker = rig.serve(source, followers=output.followers)
    rig.drain(rows)
    return worker, follower


def write():
    """It has a snapshot, a journal, a file's bookmark and a follower's position."""
    with tempfile.TemporaryDirectory() as name, contextlib.chdir(name):
        with StoreRig(folder=Path("data")) as rig:
            worker, follower = follow(rig, SAVED_AT)
            until(follower.poll)
            follower.store()
            worker.stop()
            follow(rig, KILLED_AT)[0].kill()
        content = Path("data", database.FILE).read_bytes()
    FOLDER.mkdir(exist_ok=True)
    (FOLDER / f"store-{database.FORMAT_VERSION}.sqlite.xz").write_bytes(lzma.compress(content))


if __name__ == "__main__":
    write()
