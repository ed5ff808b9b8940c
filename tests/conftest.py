from collections.abc import Callable
from pathlib import Path

import pytest

from index_pipeline.common.garbage import collect_seldom
from tests.support.tiny_market import Market

collect_seldom()

_OF_THE_RULES = {"calculation", "engine", "feeds", "indices", "selection", "weighting"}


@pytest.fixture(autouse=True)
def no_warehouse(request: pytest.FixtureRequest, monkeypatch: pytest.MonkeyPatch) -> None:
    """It takes a quarter of a tiny run, and the tests of the rules never read it."""
    if request.path.parent.name in _OF_THE_RULES:
        monkeypatch.setattr("index_pipeline.store.warehouse.refresh", lambda _: None)


@pytest.fixture
def market(tmp_path: Path) -> Market:
    return Market(tmp_path)


@pytest.fixture
def workbook() -> Callable[..., Callable[[Path], None]]:
    def of(**sheets: list[list]) -> Callable[[Path], None]:
        import openpyxl

        book = openpyxl.Workbook()
        book.remove(book.active)
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        return book.save

    return of
