"""The package works from a wheel and from a git URL, far from the checkout."""

import json
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from support import ROOT, tool

FOLDERS = ("app", "offline", "codegen", "runtime", "hil", "examples")
PIP = (sys.executable, "-m", "pip", "--quiet")
OFFLINE = ("--no-deps", "--no-build-isolation", "--no-index")


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """The working tree's sources, as a repository of their own."""
    copy = tmp_path_factory.mktemp("repository")
    for folder in FOLDERS:
        shutil.copytree(ROOT / folder, copy / folder, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, copy)
    git = [tool("git"), "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for words in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "Copy"]):
        subprocess.run([*git, *words], cwd=copy, check=True, capture_output=True)
    return copy


@pytest.fixture(scope="module")
def wheel(repository, tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    subprocess.run([*PIP, "wheel", *OFFLINE, "--wheel-dir", folder, repository], check=True)
    return next(folder.glob("*.whl"))


def demo_from(source, folder):
    site = folder / "site"
    subprocess.run([*PIP, "install", *OFFLINE, "--target", site, source], check=True)

    def python(*words):
        environment = os.environ | {"PYTHONPATH": str(site)}
        done = subprocess.run(
            [sys.executable, *words], cwd=folder, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    assert str(site) in python("-c", "import zonotube; print(zonotube.__file__)")
    python(site / "bin" / "zonotube", "demo")
    return json.loads((folder / "zonotube-demo" / "radiator" / "design.json").read_text())


def test_the_wheel_holds_every_source_file(repository, wheel):
    expected = {
        Path("zonotube", "" if folder == "app" else folder, path.relative_to(repository / folder))
        for folder in FOLDERS
        for path in (repository / folder).rglob("*")
        if path.is_file()
    }
    with zipfile.ZipFile(wheel) as archive:
        assert expected - set(map(Path, archive.namelist())) == set()


def test_the_demo_runs_from_a_wheel(wheel, tmp_path):
    assert demo_from(wheel, tmp_path)["terminal"]["kind"] == "scenario"


def test_the_demo_runs_from_a_git_url(repository, tmp_path):
    assert demo_from(f"git+{repository.as_uri()}", tmp_path)["name"] == "radiator"
