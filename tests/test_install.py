"""Fresh installations of the last commit, outside the checkout. They download, so they are slow."""

import os
import re
import subprocess
import sys
import tomllib

import pytest

from tests.support.manual import ROOT, Shell, follow

pytestmark = pytest.mark.soak

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
EXTRAS = PROJECT["optional-dependencies"]
IMPORTS = {
    "avro": "stream_tme_connectors.schema_registry.avro",
    "json-schema": "stream_tme_connectors.schema_registry.client",
    "protobuf": "stream_tme_connectors.schema_registry.protobuf",
    "msk": "aws_msk_iam_sasl_signer",
    "pandas": "pandas, stream_tme.frames",
    "skfolio": "stream_tme.skfolio",
    "sklearn": "stream_tme.sklearn",
    "docs": "sphinx_click, myst_parser",
    "test": "pytest, playwright",
    "fuzz": "atheris",
    "bench": "pyriemann, precise",
}


def run(folder, *command):
    variables = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(command, cwd=folder, env=variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def clone(folder):
    run(folder, "git", "clone", "--quiet", ROOT, "clone")
    return folder / "clone"


def install(folder, *requirements):
    run(folder, sys.executable, "-m", "venv", "venv")
    run(folder, "venv/bin/pip", "install", "--quiet", "--no-compile", *requirements)


def check_main_job(folder):
    assert PROJECT["version"] in run(folder, "venv/bin/stream-tme", "--version")
    assert "incident: bearing temp" in run(folder, "venv/bin/stream-tme", "demo")
    assert "pump-1" in (folder / "demo-results/report.html").read_text("utf-8")


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    run(folder, sys.executable, "-m", "pip", "wheel", "--no-deps", clone(folder))
    [built] = folder.glob("*.whl")
    return built


@pytest.fixture(scope="module")
def installed(wheel, tmp_path_factory):
    install(folder := tmp_path_factory.mktemp("installed"), wheel)
    return folder


def test_a_wheel(installed):
    check_main_job(installed)


def test_a_git_url(tmp_path):
    install(tmp_path, f"git+{ROOT.as_uri()}")
    check_main_job(tmp_path)


@pytest.mark.parametrize("extra", EXTRAS)
def test_an_extra(extra, wheel, installed, tmp_path):
    """It sees the plain installation's packages, and no other extra's."""
    run(tmp_path, sys.executable, "-m", "venv", "venv")
    [shared], [own] = (each.glob("venv/lib/*/site-packages") for each in (installed, tmp_path))
    (own / "shared.pth").write_text(str(shared))
    run(tmp_path, "venv/bin/pip", "install", "--no-compile", f"{wheel}[{extra}]")
    run(tmp_path, "venv/bin/python", "-c", f"import {IMPORTS[extra]}")


def oldest(requirements):
    return [re.sub(r">=([^,]+).*", r"==\1", each) for each in requirements]


def test_the_lower_bounds(wheel, tmp_path):
    def run_tests(names):
        run(source, tmp_path / "venv/bin/pytest", "-q", *(f"tests/{x}" for x in names.split()))

    extras = [each for name in ("avro", "protobuf", "msk", "sklearn") for each in EXTRAS[name]]
    tools = "pytest hypothesis jsonschema pandas polars grpcio-tools confluent-kafka[avro,json]"
    install(tmp_path, wheel, *oldest(PROJECT["dependencies"] + extras), *tools.split())
    check_main_job(tmp_path)
    source = clone(tmp_path)
    run(source, "git", "rm", "-rq", "stream_tme", "connectors")
    run_tests("rows storage test_river.py test_sklearn.py connectors/files connectors/prometheus")
    run_tests("connectors/test_schema_registry.py")
    # It needs later versions of the others, so it comes last.
    run(tmp_path, "venv/bin/pip", "install", "--no-compile", *oldest(EXTRAS["skfolio"]))
    run_tests("test_skfolio.py")


@pytest.mark.parametrize("tutorial", ["plant", "portfolio", "kafka"])
def test_a_tutorial_in_a_fresh_clone(tutorial, tmp_path, request):
    broker = request.getfixturevalue("broker").address if tutorial == "kafka" else None
    follow(f"tutorials/{tutorial}.md", Shell(clone(tmp_path)), broker)
