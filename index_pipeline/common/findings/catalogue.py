"""All finding codes together. `python -m` on this module prints docs/findings.md."""

import importlib
import inspect
import pkgutil
from functools import cache

from index_pipeline.common.findings import codes
from index_pipeline.common.findings.code import FindingCode
from index_pipeline.common.findings.finding import Severity

_INTRODUCTION = """\
# Finding codes

Every error and warning has one of these codes. [Checks](checks.md) says what an error stops, and
how to accept a finding. `make docs` writes this page from `index_pipeline/common/findings/codes/`.
"""


def _subjects() -> list[type[FindingCode]]:
    for module in pkgutil.iter_modules(codes.__path__):
        importlib.import_module(f"{codes.__name__}.{module.name}")
    return sorted(FindingCode.__subclasses__(), key=lambda subject: subject.__doc__ or "")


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


def _severity_in_words(code: FindingCode) -> str:
    if code.definition.severity is Severity.ERROR and code.definition.can_be_accepted:
        return "error; can be accepted"
    return code.definition.severity


def as_markdown() -> str:
    """Write the text of docs/findings.md."""
    lines = [_INTRODUCTION]
    for subject in _subjects():
        title, _, paragraph = inspect.cleandoc(subject.__doc__ or "").partition("\n\n")
        lines += [f"## {title.rstrip('.')}", ""]
        if paragraph:
            lines += [paragraph, ""]
        lines += ["| Code | Severity | Meaning |", "|---|---|---|"]
        for code in sorted(subject):
            lines.append(f"| `{code}` | {_severity_in_words(code)} | {code.definition.meaning} |")
        lines.append("")
    return "\n".join(lines)


if __name__ == "__main__":
    print(as_markdown(), end="")
