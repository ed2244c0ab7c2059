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
CHECK = ROOT / "tests/installed.py"


def run(folder, *command, **variables):
    variables = {name: x for name, x in os.environ.items() if name != "PYTHONPATH"} | variables
    done = subprocess.run(command, cwd=folder, env=variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def clone(folder):
    run(folder, "git", "clone", "--quiet", ROOT, "clone")
    return folder / "clone"


def install(folder, *requirements, **variables):
    run(folder, sys.executable, "-m", "venv", "venv")
    run(folder, "venv/bin/pip", "install", "--quiet", "--no-compile", *requirements, **variables)


def without_a_compiler(folder):
    return {"PATH": str(folder / "venv/bin"), "CC": "cc"}


def check_main_job(folder, *flags, **variables):
    assert PROJECT["version"] in run(folder, "venv/bin/stream-tme", "--version", **variables)
    run(folder, "venv/bin/python", CHECK, *flags, **variables)


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    run(source := clone(tmp_path_factory.mktemp("wheel")), "make", "wheel")
    [built] = (source / "dist").iterdir()
    return built


@pytest.fixture(scope="module")
def installed(wheel, tmp_path_factory):
    folder = tmp_path_factory.mktemp("installed")
    install(folder, wheel, **without_a_compiler(folder))
    return folder


def test_a_wheel_needs_no_compiler(wheel, installed):
    assert "manylinux" in wheel.name
    check_main_job(installed, **without_a_compiler(installed))


def test_no_wheel_is_made_if_a_kernel_does_not_compile(tmp_path):
    source = clone(tmp_path)
    (source / "stream_tme/broken_kernel.py").write_text("# distutils: libraries = missing\n")
    with pytest.raises(AssertionError, match="-lmissing"):
        run(source, "make", "wheel")
    assert not list(source.glob("dist/*"))


def test_a_git_url(tmp_path):
    install(tmp_path, f"git+{ROOT.as_uri()}")
    check_main_job(tmp_path)


def test_the_source_installs_without_a_compiler(tmp_path):
    install(tmp_path, clone(tmp_path), **without_a_compiler(tmp_path))
    assert not list(tmp_path.glob("venv/lib/*/site-packages/stream_tme/**/*.so"))
    check_main_job(tmp_path, "--uncompiled")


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
    tools = "aiosmtpd confluent-kafka[avro,json] grpcio-tools hypothesis jsonschema pandas polars"
    install(tmp_path, wheel, *oldest(PROJECT["dependencies"] + extras), "pytest", *tools.split())
    check_main_job(tmp_path)
    source = clone(tmp_path)
    run(source, "git", "rm", "-rq", "stream_tme", "connectors")
    run_tests("rows storage test_river.py test_sklearn.py connectors/files connectors/prometheus")
    run_tests("connectors/test_schema_registry.py connectors/notifications connectors/sources")
    # It needs later versions of the others, so it comes last.
    run(tmp_path, "venv/bin/pip", "install", "--no-compile", *oldest(EXTRAS["skfolio"]))
    run_tests("test_skfolio.py")


@pytest.mark.parametrize("tutorial", ["plant", "portfolio", "kafka"])
def test_a_tutorial_in_a_fresh_clone(tutorial, tmp_path, request):
    broker = request.getfixturevalue("broker").address if tutorial == "kafka" else None
    follow(f"tutorials/{tutorial}.md", Shell(clone(tmp_path)), broker)
