"""Loads the YAML that people write by hand: rulebooks and settings."""

import codecs
import datetime as dt
import re
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from index_pipeline.common.errors import PipelineError

MAX_BYTES = 1_000_000
MAX_NESTING = 40
# These two are counted with every alias expanded.
MAX_VALUES = 200_000
MAX_CHARACTERS = 5_000_000

_TOO_DEEP = f"nesting is deeper than the limit of {MAX_NESTING} levels"
_TAG = "tag:yaml.org,2002:"
_INTEGER = r"[-+]?(?:0|[1-9][0-9]*(?:_[0-9]+)*)"
# YAML 1.1 reads NO as false, 0012 as 10 and 17:30 as 1050. Only these spellings are not text.
_PLAIN_VALUES = {
    "null": r"~|null|Null|NULL|",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": _INTEGER,
    "float": rf"(?:{_INTEGER}(?:\.[0-9]*)?|[-+]?\.[0-9]+)(?:[eE][-+]?[0-9]+)?",
    "timestamp": r"[0-9]{4}-[0-9]{2}-[0-9]{2}",
    "merge": r"<<",
}
# Where libyaml and PyYAML disagree. A file must mean the same whether or not libyaml is installed.
_READ_DIFFERENTLY = re.compile(r"[\t?!\ufeff]|[|>][-+0-9]*#|%YAML|%TAG")


def load_yaml(path: Path, error: type[PipelineError] = PipelineError) -> Any:
    """Read a YAML file as plain Python values. Any fault is raised as `error`."""
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as cause:
        raise error(f"{path}: cannot be read: {cause.strerror}.") from cause
    if len(raw) > MAX_BYTES:
        raise error(f"{path}: is larger than the limit of {MAX_BYTES:,} bytes.")
    try:
        text = _decode(raw)
    except UnicodeError as cause:
        raise error(f"{path}: is not text. Save it as UTF-8.") from cause
    return parse_yaml(text, str(path), error)


def parse_yaml(text: str, source: str, error: type[PipelineError] = PipelineError) -> Any:
    """Read YAML text as plain Python values. `source` names the text in errors."""
    if yaml.__with_libyaml__ and not _READ_DIFFERENTLY.search(text):
        # Several times as quick. A fault is read again below, to be told in the same words.
        with suppress(yaml.YAMLError):
            return yaml.load(text, _QuickLoader)
    try:
        return yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as cause:
        line = f", line {cause.problem_mark.line + 1}" if cause.problem_mark else ""
        problem = cause.problem or "is not valid YAML"
        if "'\\t'" in problem:
            problem = "a tab is used; YAML takes spaces only"
        elif cause.context and cause.context_mark:
            problem += f" ({cause.context} that starts in line {cause.context_mark.line + 1})"
        raise error(f"{source}{line}: {problem}.") from cause
    except yaml.reader.ReaderError as cause:
        number = text.count("\n", 0, cause.position) + 1
        raise error(f"{source}, line {number}: holds a control character.") from cause


def _decode(raw: bytes) -> str:
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = raw.decode("utf-16")
    elif b"\0" in raw[:2]:
        text = raw.decode("utf-16-be" if raw[0] == 0 else "utf-16-le")
    else:
        try:
            text = raw.decode("utf-8-sig")
        except UnicodeDecodeError:
            text = raw.decode("cp1252")
    # Text pasted from a web page is indented with no-break spaces, which YAML takes for letters.
    return text.replace("\xa0", " ").rstrip("\x1a")


def _fault(problem: str, mark: Any) -> yaml.MarkedYAMLError:
    return yaml.MarkedYAMLError(problem=problem, problem_mark=mark)


class _Extent(NamedTuple):
    """How large a node is with its aliases expanded."""

    values: int
    characters: int
    depth: int


class _Loader(yaml.SafeLoader):
    """A loader that refuses repeated keys, and files that would exhaust the stack or memory."""

    yaml_implicit_resolvers: Any = {  # noqa: RUF012 (PyYAML's way to configure a loader)
        None: [(_TAG + tag, re.compile(rf"(?:{rule})\Z")) for tag, rule in _PLAIN_VALUES.items()]
    }

    def __init__(self, text: str) -> None:
        super().__init__(text)
        self._depth = 0
        self._extent: dict[int, _Extent] = {}  # of each finished node
        self._may_be_large = "*" in text or len(text) > MAX_VALUES // 2  # by an alias, or as it is

    def compose_node(self, parent: Any, index: Any) -> Any:
        event = self.peek_event()
        if self._depth >= MAX_NESTING:
            raise _fault(_TOO_DEEP, event.start_mark)
        self._depth += 1
        node: Any = super().compose_node(parent, index)
        self._depth -= 1
        if isinstance(event, yaml.AliasEvent):
            if id(node) not in self._extent:
                raise _fault("an alias refers to the value that holds it", event.start_mark)
            return node
        if isinstance(node, yaml.MappingNode):
            _refuse_repeated_keys(node)
        if self._may_be_large:
            self._extent[id(node)] = self._measure(node, event.start_mark)
        return node

    def _measure(self, node: Any, mark: Any) -> _Extent:
        if isinstance(node, yaml.ScalarNode):
            return _Extent(1, len(node.value), 1)
        children = chain(*node.value) if isinstance(node, yaml.MappingNode) else node.value
        extents = [self._extent[id(child)] for child in children]
        values = 1 + sum(each.values for each in extents)
        characters = sum(each.characters for each in extents)
        depth = 1 + max((each.depth for each in extents), default=0)
        if values > MAX_VALUES:
            raise _fault(f"with aliases expanded, is over the limit of {MAX_VALUES:,} values", mark)
        if characters > MAX_CHARACTERS:
            limit = f"{MAX_CHARACTERS:,} characters"
            raise _fault(f"with aliases expanded, is over the limit of {limit}", mark)
        if depth > MAX_NESTING:
            raise _fault(_TOO_DEEP, mark)
        return _Extent(values, characters, depth)

    def construct_object(self, node: Any, deep: bool = False) -> Any:
        try:
            if node.tag == _TAG + "timestamp":
                return dt.date.fromisoformat(node.value)
            return super().construct_object(node, deep)
        except (ValueError, KeyError, TypeError) as cause:
            kind = "date" if node.tag == _TAG + "timestamp" else "value"
            raise _fault(f"{node.value!r:.40} is not a valid {kind}", node.start_mark) from cause


class _QuickLoader(_Loader):
    """The same loader, with the text split into events by libyaml."""

    def __init__(self, text: str) -> None:
        super().__init__(text)
        parser: Any = yaml.CBaseLoader(text)
        for method in ("check_event", "peek_event", "get_event"):
            setattr(self, method, getattr(parser, method))


def _refuse_repeated_keys(mapping: yaml.MappingNode) -> None:
    lines: dict[str, int] = {}
    for key, _ in mapping.value:
        if not isinstance(key, yaml.ScalarNode):
            raise _fault("a key must be a single word or value", key.start_mark)
        if key.value in lines:
            problem = f"duplicate key '{key.value}': it is already set in line {lines[key.value]}"
            raise _fault(problem, key.start_mark)
        lines[key.value] = key.start_mark.line + 1
