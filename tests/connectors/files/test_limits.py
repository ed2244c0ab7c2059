"""Small files that would expand hugely are refused, under a cap on memory and processor time."""

import gzip
import io
import subprocess
import sys
import zipfile

import pytest

from tests.connectors.files.support import save
from tests.connectors.files.test_exports import CELLS, workbook

SHEET = "xl/worksheets/sheet1.xml"
CAPPED = """
import resource, sys
resource.setrlimit(resource.RLIMIT_CPU, (30, 30))
from stream_tme_connectors.cli import main
try:
    main(sys.argv[1:])
finally:
    print(next(x.split()[1] for x in open("/proc/self/status") if x.startswith("VmHWM")))
"""
LAUGHS = "".join(f'<!ENTITY e{i + 1} "{f"&e{i};" * 10}">' for i in range(9))


def altered(change, part=SHEET):
    source, buffer = zipfile.ZipFile(io.BytesIO(workbook(data=CELLS))), io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name in source.namelist():
            text = source.read(name).decode()
            archive.writestr(name, change(text) if name == part else text)
    return buffer.getvalue()


def with_rows(rows):
    return altered(lambda xml: xml.replace("</sheetData>", rows + "</sheetData>"))


HUGE = {
    "unpacks to": lambda: with_rows("<row/>" * 5_000_000),
    "over 1,048,576 rows": lambda: with_rows(
        '<row r="999999999"><c r="A999999999"><v>1</v></c></row>'
    ),
    "over 11,000 columns": lambda: with_rows('<row r="40"><c r="XFD40"><v>1</v></c></row>'),
    "cannot be read": lambda: altered(
        lambda xml: f'<!DOCTYPE x [<!ENTITY e0 "ha">{LAUGHS}]>' + xml.replace("<v>", "<v>&e9;", 1)
    ),
    "one JSON document of over": lambda: gzip.compress(b'{"rows": [' + b"[]," * 30_000_000, 1),
    "--max-depth": lambda: b'{"a":' * 200_000 + b"1" + b"}" * 200_000,
}


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory from /proc")
@pytest.mark.parametrize("message", HUGE)
def test_what_expands_hugely_is_refused(message, tmp_path):
    arguments = ["replay", save(tmp_path, HUGE[message]()), "--out", tmp_path / "out"]
    run = subprocess.run([sys.executable, "-c", CAPPED, *arguments], capture_output=True, text=True)
    assert (run.returncode, "Traceback" in run.stderr) == (1, False)
    assert message in run.stderr
    assert int(run.stdout) < 500_000
