"""The data folder's optional settings file: what cannot be detected from the files themselves."""

import codecs
import dataclasses
import datetime as dt
import fnmatch
import hashlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, Literal

from index_pipeline.common.errors import PipelineError, did_you_mean
from index_pipeline.common.yaml_loader import load_yaml

SETTINGS_FILE = "settings.yaml"

DateOrder = Literal["day_first", "month_first", "year_first"]
DecimalMark = Literal[".", ","]


@dataclass(frozen=True)
class ReadOptions:
    """How one file is read. Whatever is left open is detected."""

    __pydantic_config__: ClassVar[Any] = {"extra": "forbid", "coerce_numbers_to_str": True}

    date_order: DateOrder | None = None
    decimal_mark: DecimalMark | None = None
    encoding: str | None = None
    delimiter: str | None = None
    sheet: str | None = None
    header_row: int | None = None
    timezone: str | None = None  # in which a timestamp's day is taken
    final_newline: bool = False  # whether a text file without one counts as cut off
    columns: dict[str, str | None] = field(default_factory=dict)  # header: our name; None drops it
    constants: dict[str, str | dt.date | bool] = field(default_factory=dict)
    scale: dict[str, float] = field(default_factory=dict)
    replace: dict[str, dict[str, str]] = field(default_factory=dict)

    def digest(self, name: str) -> str:
        """The file's name is part of it, since a price file's name can be its security's id."""
        return hashlib.sha256(f"{name}\0{self!r}".encode()).hexdigest()[:16]


@dataclass(frozen=True)
class Settings:
    everywhere: dict[str, Any] = field(default_factory=dict)
    files: dict[str, dict[str, Any]] = field(default_factory=dict)  # by table, or name pattern
    ignore: tuple[str, ...] = ()

    def reading(self, table: str, name: str) -> ReadOptions:
        """The settings of every entry that matches, later ones over earlier ones."""
        merged = dict(self.everywhere)
        for pattern, entry in self.files.items():
            if applies(pattern, table, name):
                for key, value in entry.items():
                    merged[key] = merged.get(key, {}) | value if isinstance(value, dict) else value
        return ReadOptions(**merged)

    def ignores(self, name: str) -> bool:
        return any(applies(pattern, "", name) for pattern in self.ignore)


def applies(pattern: str, table: str, name: str) -> bool:
    pattern, name = pattern.replace("\\", "/").rstrip("/").casefold(), name.casefold()
    return pattern in (table, name) or fnmatch.fnmatchcase(name, pattern)


def load_settings(path: Path) -> Settings:
    content = load_yaml(path) or {}
    if not isinstance(content, dict):
        raise PipelineError(f"{path.name}: must hold settings as `name: value`.")
    files, ignore = content.pop("files", None) or {}, content.pop("ignore", None) or []
    if not isinstance(files, dict):
        raise PipelineError(f"{path.name}: `files` must map tables or file names to settings.")
    return Settings(
        _checked(content, path.name),
        {str(key): _checked(value, f"{path.name}, files: {key}") for key, value in files.items()},
        tuple(map(str, ignore if isinstance(ignore, list) else [ignore])),
    )


def _checked(entry: Any, place: str) -> dict[str, Any]:
    import pydantic  # slow to import, and most folders have no settings

    if not isinstance(entry, dict):
        raise PipelineError(f"{place}: must hold settings as `name: value`.")
    known = [setting.name for setting in dataclasses.fields(ReadOptions)]
    for key in entry:
        if key not in known:
            hint = did_you_mean(key, [*known, "files", "ignore"])
            raise PipelineError(f"{place}: '{key}' is not a setting.{hint}")
    try:
        reading = pydantic.TypeAdapter(ReadOptions).validate_python(entry)
    except pydantic.ValidationError as error:
        first = error.errors()[0]
        setting = ".".join(map(str, first["loc"][:2]))
        raise PipelineError(f"{place}: {setting}: {first['msg']}.") from error
    if problem := _problem(reading):
        raise PipelineError(f"{place}: {problem}.")
    return {key: getattr(reading, key) for key in entry}


def _problem(reading: ReadOptions) -> str | None:
    import zoneinfo

    try:
        "".encode(codecs.lookup(reading.encoding or "utf-8").name)
    except LookupError:
        return f"encoding: '{reading.encoding}' is unknown; examples are cp1250 and shift_jis"
    if reading.timezone and reading.timezone not in zoneinfo.available_timezones():
        return f"timezone: '{reading.timezone}' is unknown; an example is Asia/Tokyo"
    delimiter = reading.delimiter
    if delimiter and (len(delimiter.encode()) != 1 or delimiter in '"\r\n'):
        return 'delimiter: must be one character, such as ";" or "\\t"'
    if reading.header_row is not None and reading.header_row < 1:
        return "header_row: rows are counted from 1"
    if not all(0 < factor < float("inf") for factor in reading.scale.values()):
        return "scale: factors must be above zero"
    return None
