"""An earlier release, installed from this repository's history."""

import subprocess
import sys
import tempfile
from pathlib import Path

_ROOT = Path(__file__).parents[2]


def installed(commit):
    """A folder for PYTHONPATH. The dependencies are those of this environment."""
    target = _ROOT / ".cache" / f"release-{commit}"
    if not target.exists():
        target.parent.mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory(dir=target.parent) as folder:
            source, built = Path(folder, "source.tar.gz"), Path(folder, "built")
            archive = ["git", "archive", "--prefix=source/", "-o", source, commit]
            subprocess.run(archive, cwd=_ROOT, check=True)
            pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-build-isolation"]
            subprocess.run([*pip, "--no-deps", "--target", built, source], check=True)
            built.rename(target)
    return str(target)
