import os

import pytest

from tests.orchestration.sites import Site


@pytest.fixture(autouse=True)
def _own_environment(monkeypatch):
    for name in list(os.environ):
        if name.startswith("INDEX_PIPELINE_") or name == "DAGSTER_HOME":
            monkeypatch.delenv(name)


@pytest.fixture
def site(tmp_path) -> Site:
    return Site(tmp_path)
