import subprocess
from pathlib import Path

import pytest
import yaml

from tests.support.commands import command


class Desk:
    """A market's store and data folder, with the commands that an index desk uses."""

    def __init__(self, market):
        self.market, self.folder = market, market.folder
        self.places = ["--data", market.data, "--store", market.store]

    def settings(self, **content):
        self.market.data.mkdir(exist_ok=True)
        (self.market.data / "delivery.yaml").write_text(yaml.safe_dump(content))

    def key(self, name, allowed=True):
        """Make a key pair, and list it among the approvers."""
        path = self.folder / f"key_{name}"
        subprocess.run(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", path], check=True)
        if allowed:
            self.market.data.mkdir(exist_ok=True)
            with (self.market.data / "allowed_signers").open("a") as file:
                file.write(f"{name}@example.com {Path(f'{path}.pub').read_text()}")
        return path

    def approve(self, key, ok=True):
        return command("approve", *self.places, "--key", key, "--yes", ok=ok)

    def deliver(self, ok=True):
        return command("deliver", *self.places, ok=ok)

    def export(self, *words, out="out", ok=True):
        store, out = self.market.store, self.folder / out
        return command("export", "--store", store, "--out", out, *words, ok=ok)


@pytest.fixture
def desk(market, monkeypatch):
    monkeypatch.setattr("index_pipeline.publish.delivery.send.WAITS", (0.0, 0.0))
    monkeypatch.setenv("INDEX_PIPELINE_USER", "scheduler")
    return Desk(market)
