"""The script behind `make system-packages`, on a PATH where it can install nothing."""

import shutil
import subprocess

from tests.deploy.files import DEPLOY


def run(folder, *commands):
    script = [shutil.which("bash"), DEPLOY.parent / ".ci/system-packages", *commands]
    return subprocess.run(script, env={"PATH": str(folder)}, capture_output=True, text=True)


def test_it_is_silent_when_all_is_there(tmp_path):
    (tmp_path / "java").touch(0o755)
    result = run(tmp_path, "java")
    assert (result.returncode, result.stdout, result.stderr) == (0, "", "")


def test_without_apt_it_names_what_to_install(tmp_path):
    (tmp_path / "cat").symlink_to(shutil.which("cat"))
    result = run(tmp_path, "mvn", "prometheus", "promtool")
    assert result.returncode == 1
    assert "not found: mvn prometheus promtool" in result.stderr
    assert "Debian:    maven prometheus\n" in result.stderr
