"""Every finding's code is declared, and is on its page."""

import re
from pathlib import Path

from index_pipeline.common.findings.catalogue import all_codes, as_markdown

ROOT = Path(__file__).parents[1]
SOURCES = {path: path.read_text("utf-8") for path in (ROOT / "index_pipeline").rglob("*.py")}


def test_the_page_of_codes_is_up_to_date():
    assert (ROOT / "docs/findings.md").read_text("utf-8") == as_markdown(), "Run `make docs`."


def test_no_finding_is_made_from_a_bare_string():
    bare = [path.name for path, text in SOURCES.items() if re.search(r"\bFinding\(\s*f?\"", text)]
    assert bare == []


def test_every_declared_code_is_used():
    used = "".join(text for path, text in SOURCES.items() if path.parent.name != "codes")
    unused = [str(code) for code in all_codes().values() if f".{code.name}" not in used]
    assert unused == ["member_pending_deal"]  # made like member_bankrupt, from the flag's name
