from collections.abc import Iterator

import pytest
from pandera.config import config_context

from index_pipeline.store import warehouse


@pytest.fixture(scope="module", autouse=True)
def lean_runs(request: pytest.FixtureRequest) -> Iterator[None]:
    """Half of a tiny run goes on table schemas and the SQL views, and neither touches a rule.

    The tests of the level's properties, whose markets have every kind of event, keep both.
    """
    if request.path.stem == "test_level_properties":
        yield
        return
    with pytest.MonkeyPatch.context() as patch, config_context(validation_enabled=False):
        patch.setattr(warehouse, "refresh", lambda *_, **__: None)
        yield
