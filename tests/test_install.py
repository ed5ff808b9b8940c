"""Installed outside the checkout, from a wheel and from a git URL, `demo` and `ui` work."""

import json
import socket
import subprocess
import sys
import time
import urllib.request
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
pytestmark = pytest.mark.install


def call(*words, cwd):
    done = subprocess.run(list(map(str, words)), cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def scripts(tmp_path_factory):
    """A new environment, which gets only what the package itself asks for."""
    folder = tmp_path_factory.mktemp("environment")
    call(sys.executable, "-m", "venv", folder, cwd=folder)
    return folder / "bin"


def asset_keys(port, server):
    query = json.dumps({"query": "{assetNodes {assetKey {path}}}"}).encode()
    request = urllib.request.Request(
        f"http://127.0.0.1:{port}/graphql", query, {"Content-Type": "application/json"}
    )
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    for _ in range(180):
        assert server.poll() is None, "the UI has stopped"
        try:
            nodes = json.load(direct.open(request, timeout=30))["data"]["assetNodes"]
        except OSError:
            nodes = []
        if nodes:
            return {"/".join(node["assetKey"]["path"]) for node in nodes}
        time.sleep(1)
    raise AssertionError("the UI did not come up")


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_demo_and_ui_work_outside_the_checkout(scripts, tmp_path, source):
    package = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        call(
            sys.executable,
            "-m",
            "build",
            "--no-isolation",
            "--outdir",
            tmp_path,
            ROOT,
            cwd=tmp_path,
        )
        [package] = tmp_path.glob("*.whl")
    call(scripts / "pip", "uninstall", "--yes", "index-pipeline", cwd=tmp_path)
    call(
        scripts / "pip",
        "install",
        "--constraint",
        ROOT / "requirements.lock",
        package,
        cwd=tmp_path,
    )
    program = scripts / "index-pipeline"

    assert "indxx_yieldco" in call(program, "demo", cwd=tmp_path)
    assert (tmp_path / "demo-store/report/index.html").is_file()
    call(program, "init", "own", cwd=tmp_path)
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    folders = ["--data", "demo-store/demo-data", "--store", "demo-store"]
    with subprocess.Popen([program, "ui", *folders, "--port", str(port)], cwd=tmp_path) as server:
        try:
            keys = asset_keys(port, server)
            assert {"raw/prices", "ise_cloud/universe", "indxx_yieldco/levels"} <= keys
        finally:
            server.terminate()
