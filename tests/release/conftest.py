"""The code of each release, taken from git, and the demo as it calculates it."""

import contextlib
import functools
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

from tests.release.releases import DEMO_SPAN, RELEASES

HERE = Path(__file__).parent


@dataclass
class Demo:
    data: Path
    unfinished: Path  # a store that the release ran up to some weeks before the data's end
    finished: Path  # the same, after it went on to the end


@dataclass
class Release:
    root: Path
    process: subprocess.Popen
    edition: int  # by which it reads a rulebook that names none

    def ask(self, *request):
        """Call a function of driver.py."""
        print(json.dumps([str(each) for each in request]), file=self.process.stdin, flush=True)
        answer = json.loads(self.process.stdout.readline())
        assert "error" not in answer, answer["error"]
        return answer["result"]

    def command(self, *words, ok=True):
        result = self.ask("command", *words)
        assert (result["status"] == 0) == ok, result["stderr"]
        return result

    @functools.cached_property
    def demo(self):
        made = Demo(*(self.root / "demo" / name for name in ("data", "unfinished", "finished")))
        self.ask("write_demo_market", made.data, *DEMO_SPAN)
        self.command("run", "--data", made.data, "--store", made.unfinished, "--end", "2024-11-08")
        shutil.copytree(made.unfinished, made.finished)
        self.command("run", "--data", made.data, "--store", made.finished)
        return made


@pytest.fixture(scope="session")
def start_release(tmp_path_factory):
    """Each release is started once, when a test first asks for it."""
    if not shutil.which("git"):
        pytest.skip("git is not installed")

    @functools.cache
    def start(commit):
        words = ["git", "archive", commit]
        archive = subprocess.run(words, cwd=HERE.parents[1], capture_output=True, check=False)
        if archive.returncode:
            pytest.skip(f"this checkout's git history lacks the release, commit {commit}")
        root = tmp_path_factory.mktemp("release")
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(root, filter="data")
        process = subprocess.Popen(
            [sys.executable, HERE / "driver.py"],
            cwd=root,
            env=os.environ | {"PYTHONPATH": str(root)},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        running = Release(root, processes.enter_context(process), RELEASES[commit])
        assert Path(running.ask("location")).is_relative_to(root)
        return running

    with contextlib.ExitStack() as processes:
        yield start


@pytest.fixture(params=RELEASES)
def release(request, start_release):
    return start_release(request.param)


@pytest.fixture
def demo(release):
    return release.demo
