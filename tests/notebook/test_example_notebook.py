"""The example notebook is stored without outputs, and runs in a real kernel."""

import json
import re
from pathlib import Path

import pytest

NOTEBOOK = Path(__file__).parents[2] / "examples" / "design_an_index.ipynb"


def test_it_is_stored_without_outputs():
    cells = json.loads(NOTEBOOK.read_text())["cells"]
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in cells)


@pytest.mark.exhaustive
def test_it_runs_and_shows_its_charts_without_the_network(tmp_path, monkeypatch):
    import nbclient
    import nbformat

    # Keeps out the developer's own kernels and start-up files.
    for variable in ("JUPYTER_DATA_DIR", "IPYTHONDIR"):
        monkeypatch.setenv(variable, str(tmp_path / "jupyter"))
    folder = tmp_path / "work"
    folder.mkdir()
    notebook = nbclient.execute(nbformat.read(NOTEBOOK, as_version=4), cwd=folder)

    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert [output.text for output in outputs if output.output_type == "stream"] == []
    pages = [output.data.get("text/html", "") for output in outputs]
    assert len([page for page in pages if "<svg" in page]) == 2
    assert not re.search(r"<script|https?:", "".join(pages))
    [figure] = filter(None, (each.data.get("application/vnd.plotly.v1+json") for each in outputs))
    assert len(figure["data"]) == 3
    assert list(folder.iterdir()) == []
