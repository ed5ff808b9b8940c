from collections.abc import Callable
from pathlib import Path

import pytest

from index_pipeline.common.garbage import collect_seldom
from tests.support.tiny_market import Market

collect_seldom()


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
