"""Each version installed under .asv/gate, where later comparisons find it again."""

import hashlib
import os
import shutil
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path
from typing import NamedTuple

_READERS = ("databento", "excel", "r")


class Install(NamedTuple):
    """How to start a process that imports one version."""

    label: str
    python: str
    environment: dict[str, str]


def _pip(python: Path, *arguments: object) -> None:
    command = [python, "-m", "pip", "install", "--quiet", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"pip could not install {arguments[-1]}:\n{done.stderr}")


def _dependencies(source: Path, home: Path, readers: bool) -> Path:
    """Versions that ask for the same packages share them, so that only their own code differs."""
    project = tomllib.loads((source / "pyproject.toml").read_text())["project"]
    extras = project.get("optional-dependencies", {})
    wanted = [*project.get("dependencies", ()), "asv_runner"]
    wanted += [package for extra in _READERS * readers for package in extras.get(extra, ())]
    folder = home / f"env-{hashlib.sha256(repr((sys.version, wanted)).encode()).hexdigest()[:12]}"
    if not (complete := folder / "complete").exists():
        subprocess.run([sys.executable, "-m", "venv", "--clear", folder], check=True)
        _pip(folder / "bin" / "python", *wanted)
        complete.touch()
    return folder / "bin" / "python"


def _commit(root: Path, version: str) -> str | None:
    command = ["git", "-C", root, "rev-parse", "--verify", "--quiet", f"{version}^{{commit}}"]
    return subprocess.run(command, capture_output=True, text=True).stdout.strip() or None


def install(root: Path, version: str, *, readers: bool) -> Install:
    """`version` is a commit, or a folder with a checkout. `readers` adds the optional formats."""
    home, commit = root / ".asv" / "gate", _commit(root, version)
    with tempfile.TemporaryDirectory() as scratch:
        if commit:
            source, name = Path(scratch), commit
            archive = subprocess.check_output(["git", "-C", root, "archive", commit])
            subprocess.run(["tar", "-x", "-C", source], input=archive, check=True)
        elif (Path(version) / "pyproject.toml").exists():
            source = Path(version).resolve()
            name = hashlib.sha256(bytes(source)).hexdigest()
        else:
            raise RuntimeError(f"{version!r} is neither a commit nor a folder with a checkout")
        python, folder = _dependencies(source, home, readers), home / name[:12]
        if not (commit and (folder / "complete").exists()):
            shutil.rmtree(folder / "site", ignore_errors=True)
            _pip(python, "--no-deps", "--target", folder / "site", source)
            (folder / "complete").touch()
    own = {"PYTHONPATH": str(folder / "site"), "NUMBA_CACHE_DIR": str(folder / "compiled")}
    return Install(commit[:7] if commit else version, str(python), os.environ | own)
