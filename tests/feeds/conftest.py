import pytest

from tests.support.commands import as_json


@pytest.fixture
def pair(market):
    """A at 100 and B at 50 have 50 points each, so that A counts for half of its price."""
    market.stocks(A=100, B=50)
    return market


@pytest.fixture
def drop(market):
    """Puts a file into a table's folder. Its name sorts after that of the market's own file."""

    def write(name, *lines):
        path = market.data / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text("\n".join(lines) + "\n")

    return write


@pytest.fixture
def told(market):
    """Gives the open findings of the index with a code."""

    def of_code(code):
        rows = as_json("findings", "--store", market.store, "--all")
        return [row for row in rows if row["code"] == code and row["index_id"]]

    return of_code
