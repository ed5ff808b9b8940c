import pytest

from tests.derived.levels_only import LevelsOnly


@pytest.fixture
def folder(tmp_path):
    return LevelsOnly(tmp_path)
