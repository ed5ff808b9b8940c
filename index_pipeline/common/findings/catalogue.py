"""All finding codes together. `python -m` on this module prints docs/findings.md."""

import importlib
import inspect
import pkgutil
from collections import defaultdict
from collections.abc import Iterable
from functools import cache
from itertools import groupby

from index_pipeline.common.findings import codes
from index_pipeline.common.findings.code import CodeDefinition, FindingCode
from index_pipeline.common.findings.finding import Severity

_INTRODUCTION = """\
# Finding codes

Every error and warning has one of these codes, and its message says where it arose.
[Checks](checks.md) says what an error stops. You can accept any warning, and the errors marked so.
`make docs` writes this page from `index_pipeline/common/findings/codes/`.
"""


def _heading(subject: type[FindingCode]) -> str:
    return subject.__doc__ or ""


def _subjects() -> list[type[FindingCode]]:
    for module in pkgutil.iter_modules(codes.__path__):
        importlib.import_module(f"{codes.__name__}.{module.name}")
    return sorted(FindingCode.__subclasses__(), key=_heading)


@cache
def all_codes() -> dict[str, FindingCode]:
    """Look up any code by its name."""
    found: dict[str, FindingCode] = {}
    for subject in _subjects():
        for code in subject:
            if code in found:
                raise ValueError(f"The finding code '{code}' is declared twice.")
            found[str(code)] = code
    return found


def _row(definition: CodeDefinition, names: list[str]) -> str:
    severity: str = definition.severity
    if definition.severity is Severity.ERROR and definition.can_be_accepted:
        severity = "error until accepted"
    return f"| {', '.join(f'`{name}`' for name in names)} | {severity} | {definition.meaning} |"


def _section(heading: str, subjects: Iterable[type[FindingCode]]) -> str:
    names: dict[CodeDefinition, list[str]] = defaultdict(list)
    for subject in subjects:
        for code in subject:
            names[code.definition].append(code)
    rows = sorted(_row(definition, alike) for definition, alike in names.items())
    table = "\n".join(["| Code | Severity | Meaning |", "|---|---|---|", *rows])
    title, *paragraphs = inspect.cleandoc(heading).split("\n\n")
    return "\n\n".join([f"## {title.rstrip('.')}", *paragraphs, table]) + "\n"


def as_markdown() -> str:
    """Write the text of docs/findings.md."""
    sections = [_section(*alike) for alike in groupby(_subjects(), key=_heading)]
    return "\n".join([_INTRODUCTION, *sections])


if __name__ == "__main__":
    print(as_markdown(), end="")
