"""The released code itself, taken from git, and the demo as it calculates it."""

import io
import json
import os
import shutil
import subprocess
import sys
import tarfile
from dataclasses import dataclass
from pathlib import Path

import pytest

RELEASE = "dc962a9"
# Enough of the demo's twenty years for several reviews of each index.
DEMO_SPAN = ("2023-03-01", "2024-12-31")
HERE = Path(__file__).parent


@dataclass
class Release:
    root: Path
    process: subprocess.Popen

    def ask(self, *request):
        """Call a function of driver.py."""
        print(json.dumps([str(each) for each in request]), file=self.process.stdin, flush=True)
        return json.loads(self.process.stdout.readline())

    def command(self, *words, ok=True):
        result = self.ask("command", *words)
        assert (result["status"] == 0) == ok, result["stderr"]
        return result


@dataclass
class Demo:
    data: Path
    unfinished: Path  # a store that the release ran up to some weeks before the data's end
    finished: Path  # the same, after it went on to the end


@pytest.fixture(scope="session")
def release(tmp_path_factory):
    if not shutil.which("git"):
        pytest.skip("git is not installed")
    words = ["git", "archive", RELEASE]
    archive = subprocess.run(words, cwd=HERE.parents[1], capture_output=True, check=False)
    if archive.returncode:
        pytest.skip(f"this checkout's git history lacks the release, commit {RELEASE}")
    root = tmp_path_factory.mktemp("release")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(root, filter="data")
    with subprocess.Popen(
        [sys.executable, HERE / "driver.py"],
        cwd=root,
        env=os.environ | {"PYTHONPATH": str(root)},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    ) as process:
        running = Release(root, process)
        assert Path(running.ask("location")).is_relative_to(root)
        yield running


@pytest.fixture(scope="session")
def demo(release, tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    made = Demo(folder / "data", folder / "unfinished", folder / "finished")
    release.ask("write_demo_market", made.data, *DEMO_SPAN)
    release.command("run", "--data", made.data, "--store", made.unfinished, "--end", "2024-11-08")
    shutil.copytree(made.unfinished, made.finished)
    release.command("run", "--data", made.data, "--store", made.finished)
    return made
