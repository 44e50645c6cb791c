"""The library as a user gets it: in a new environment, away from the checkout."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest

from pipeline import audit
from pipeline.execute import KERNEL_ENVIRONMENT

pytestmark = pytest.mark.built

CHECKOUT = Path(__file__).parents[1]


def wheel(scratch):
    source = scratch / "source"
    shutil.copytree(CHECKOUT / "saddlelib", source / "saddlelib")
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(CHECKOUT / name, source)
    command = [sys.executable, "-m", "pip", "wheel", "-q", "--no-deps", "-w", scratch, source]
    subprocess.run(command, check=True)
    shutil.rmtree(source)
    return next(scratch.glob("*.whl")).as_uri()


def git_url(scratch):
    if not (CHECKOUT / ".git").exists():
        pytest.skip("this copy is not a git repository")
    # Older versions of pip refuse a named URL that has no host.
    return "git+" + CHECKOUT.as_uri().replace("file://", "file://localhost", 1)


@pytest.mark.parametrize("source", [wheel, git_url])
def test_it_runs_the_readme_example_and_a_downloaded_chapter(source, tmp_path):
    def python(*arguments):
        command = [tmp_path / "env/bin/python", *arguments]
        environment = os.environ | KERNEL_ENVIRONMENT | {"PYTHONPATH": ""}
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True)
        assert done.returncode == 0, done.stderr.decode()
        return done.stdout.decode()

    url = source(tmp_path)
    subprocess.run([sys.executable, "-m", "venv", tmp_path / "env"], check=True)
    pins = re.findall(r"^\S+==.*", (CHECKOUT / "requirements.txt").read_text(), re.M)
    (tmp_path / "pins.txt").write_text("\n".join(pins))
    install = ["-m", "pip", "install", "--no-compile", "--constraint", "pins.txt"]

    python(*install, f"saddlelib @ {url}")
    assert str(tmp_path) in python("-c", "import saddlelib; print(saddlelib.__file__)")
    assert "matplotlib" not in python("-m", "pip", "list")
    readme = (CHECKOUT / "README.md").read_text("utf-8")
    assert python("-c", re.search(r"^```python\n(.*?)^```", readme, re.M | re.S)[1]).strip()

    python(*install, f"saddlelib[notebook] @ {url}")
    shutil.copy(CHECKOUT / "_build/html/book/hiosd/biggs.ipynb", tmp_path / "download.ipynb")
    python("-m", "papermill", "download.ipynb", "rerun.ipynb")
    rerun = nbformat.read(tmp_path / "rerun.ipynb", as_version=4)
    claims = audit.records(rerun, "claim")
    assert claims and all(claim["verdict"] == claim["expected"] for claim in claims)
