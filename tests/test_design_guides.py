"""The worked paths of the designer's pages run as they are written, on the sample data."""

import re
from pathlib import Path

import pytest

from tests.support.commands import command

ROOT = Path(__file__).parents[1]
pytestmark = pytest.mark.exhaustive


def page(name):
    return (ROOT / f"docs/{name}.md").read_text("utf-8")


def blocks(name, language):
    return re.findall(rf"```{language}\n(.*?)```", page(name), re.DOTALL)


def run_commands(name):
    lines = "".join(blocks(name, "sh")).splitlines()
    return "".join(command(*line.split()[1:]).stdout for line in lines)


@pytest.fixture(autouse=True)
def beside_the_sample(tmp_path, monkeypatch):
    (tmp_path / "data").symlink_to(ROOT / "data")
    monkeypatch.chdir(tmp_path)


def test_the_tutorial_and_the_questions_about_its_index_print_what_the_pages_say():
    Path("cloud_ten.yaml").write_text(blocks("your-own-index", "yaml")[0])

    said = run_commands("your-own-index")
    level = float(re.search(r"2024-06-28 +price +([\d,.]+)", said)[1].replace(",", ""))
    assert f"reaches {level:,.2f}" in page("your-own-index")

    said = run_commands("analysis")
    group, points = re.search(r"^(\w+ \w+) .* \+([\d.]+) +[\d.]+%$", said, re.MULTILINE).groups()
    assert f"{group} made {float(points):.1f}" in page("analysis")


def test_the_derived_index_borrows_to_hold_twice_its_parent():
    Path("cloud_2x.yaml").write_text(blocks("derived-indices", "yaml")[0])
    assert "100% of the level was borrowed" in run_commands("derived-indices")


def test_the_python_example_reaches_the_samples_last_day(capsys):
    with pytest.warns(UserWarning, match=r"unusual_move \(3\)"):
        exec(blocks("python", "python")[0], {})
    assert "2024-06-28" in capsys.readouterr().out
