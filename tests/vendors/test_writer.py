"""Rewriting a file of the data folder leaves the user's own cells as they were."""

from tests.support.commands import command


def test_an_own_column_keeps_its_spelling(tmp_path):
    data = tmp_path / "data"
    data.mkdir()
    (data / "securities.csv").write_text("security_id,currency,activity,since\nA,USD,19.20,5%\n")
    download = tmp_path / "B.csv"
    download.write_text("Date,Open,High,Low,Close,Adj Close,Volume\n2024-03-01,9,9,9,9,9,100\n")
    command("import", download, "--data", data, "--currency", "USD")
    written = "".join(path.read_text() for path in data.rglob("*.csv") if "securit" in str(path))
    assert ",19.20,5%" in written
    assert "\x1f" not in written
    assert "\nB," in written


def test_an_own_column_keeps_its_spelling_in_a_row_that_changes(importer):
    importer.put("securities.csv", "security_id,currency,since\nB,,13/01/2024\n")
    importer("B.csv", "Date,Close,Adj Close\n2024-03-01,9,9\n", "--currency", "USD")
    assert (importer.data / "securities.csv").read_text().endswith("\nB,USD,13/01/2024\n")
