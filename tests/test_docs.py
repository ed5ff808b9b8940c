"""The docs name what the product has."""

import re
from pathlib import Path

import index_pipeline
from index_pipeline.cli import main
from index_pipeline.common.schema.daily_files import DAILY_FILES

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *ROOT.glob("docs/**/*.md")]


def unmentioned(names, page):
    text = (ROOT / page).read_text()
    return [name for name in names if not re.search(rf"\b{name}\b", text)]


def test_every_link_leads_to_a_file_and_a_heading():
    broken = []
    for page in PAGES:
        for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / path if path else page
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M) if anchor else []
            slugs = [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]
            if not target.exists() or (anchor and anchor not in slugs):
                broken.append((page.name, path, anchor))
    assert broken == []


def test_the_readme_names_every_command_and_page():
    assert unmentioned([*main.commands, *(page.name for page in PAGES[1:])], "README.md") == []


def test_the_public_api_and_the_daily_files_are_described():
    assert unmentioned(index_pipeline.__all__, "docs/python.md") == []
    columns = [name for table in DAILY_FILES.values() for name in (table.name, *table.by_name)]
    assert unmentioned(columns, "docs/publishing.md") == []
