"""The data folder's optional settings file: what cannot be detected from the files themselves."""

import codecs
import dataclasses
import datetime as dt
import fnmatch
import hashlib
import unicodedata
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, Literal

from index_pipeline.common.errors import PipelineError, did_you_mean
from index_pipeline.common.schema.inputs import INPUT_TABLES
from index_pipeline.common.yaml_loader import load_yaml

SETTINGS_FILE = "settings.yaml"

DateOrder = Literal["day_first", "month_first", "year_first"]
DecimalMark = Literal[".", ","]
Cell = str | dt.date | bool | None


@dataclass(frozen=True)
class ReadOptions:
    """The settings for reading one file. Whatever is left open is detected."""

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
    keep: dict[str, Cell | list[Cell]] = field(default_factory=dict)  # header: the rows' values

    def digest(self, name: str) -> str:
        """A short text that changes when these options do, so that the file is read again.

        The file's name is part of it, since a price file's name can be its security's id.
        """
        # Stores hold this digest. If the text changed, they would all read every file again. So a
        # setting that the first release lacked is part of it only where it is used.
        values = dataclasses.asdict(self)
        if not self.keep:
            del values["keep"]
        settings = (f"{key}={value!r}" for key, value in values.items())
        text = f"{name}\0Reading({', '.join(settings)})"
        return hashlib.sha256(text.encode()).hexdigest()[:16]


@dataclass(frozen=True)
class Settings:
    """What a data folder's settings file says."""

    everywhere: dict[str, Any] = field(default_factory=dict)
    files: dict[str, dict[str, Any]] = field(default_factory=dict)  # by table, or name pattern
    ignore: tuple[str, ...] = ()
    sources: dict[str, list[str]] = field(default_factory=dict)  # see FileRanking
    indices: tuple[str, ...] = ()  # what runs where no index is named

    def reading(self, table: str, name: str) -> ReadOptions:
        """The options for one file: those of every entry that matches it, later over earlier."""
        merged = dict(self.everywhere)
        for pattern, entry in self.files.items():
            if applies(pattern, table, name):
                for key, value in entry.items():
                    if isinstance(value, dict):
                        merged[key] = merged.get(key, {}) | value
                    else:
                        merged[key] = value
        return ReadOptions(**merged)

    def ignores(self, name: str) -> bool:
        """Whether the file or folder is listed under `ignore`."""
        return any(applies(pattern, "", name) for pattern in self.ignore)


def applies(pattern: str, table: str, name: str) -> bool:
    """Whether an entry's pattern is this table's name, or matches this file's name."""
    # macOS may store a name's accents as characters of their own.
    pattern = unicodedata.normalize("NFC", pattern).replace("\\", "/").rstrip("/").casefold()
    name = unicodedata.normalize("NFC", name).casefold()
    return pattern in (table, name) or fnmatch.fnmatchcase(name, pattern)


def load_settings(path: Path) -> Settings:
    """Read and check a settings file. Raises PipelineError, which names a wrong setting."""
    content = load_yaml(path) or {}
    if not isinstance(content, dict):
        raise PipelineError(f"{path.name}: must hold settings as `name: value`.")
    files = content.pop("files", None) or {}
    ignore = content.pop("ignore", None) or []
    sources = _checked_sources(content.pop("sources", None) or {}, path.name)
    indices = _checked_indices(content.pop("indices"), path.name) if "indices" in content else ()
    if not isinstance(files, dict):
        raise PipelineError(f"{path.name}: `files` must map tables or file names to settings.")
    return Settings(
        _checked(content, path.name),
        {str(key): _checked(value, f"{path.name}, files: {key}") for key, value in files.items()},
        tuple(map(str, ignore if isinstance(ignore, list) else [ignore])),
        sources,
        indices,
    )


def _checked_indices(indices: Any, file: str) -> tuple[str, ...]:
    listed = indices if isinstance(indices, list) else [indices]
    if not listed or not all(type(each) in (str, int) for each in listed):
        raise PipelineError(f"{file}: `indices` must list one index id or more, as in [my_index].")
    return tuple(dict.fromkeys(map(str, listed)))


def _checked_sources(sources: Any, file: str) -> dict[str, list[str]]:
    if not isinstance(sources, dict) or not all(isinstance(v, list) for v in sources.values()):
        raise PipelineError(f"{file}: `sources` must give tables their lists of file patterns.")
    for table in sources:
        if table not in INPUT_TABLES:
            hint = did_you_mean(str(table), INPUT_TABLES)
            raise PipelineError(f"{file}: sources: '{table}' is not a table.{hint}")
    return {table: list(map(str, patterns)) for table, patterns in sources.items()}


def _checked(entry: Any, place: str) -> dict[str, Any]:
    import pydantic  # slow to import, and most folders have no settings

    if not isinstance(entry, dict):
        raise PipelineError(f"{place}: must hold settings as `name: value`.")
    known = [setting.name for setting in dataclasses.fields(ReadOptions)]
    for key in entry:
        if key not in known:
            hint = did_you_mean(key, [*known, "files", "ignore", "sources", "indices"])
            raise PipelineError(f"{place}: '{key}' is not a setting.{hint}")
    try:
        options = pydantic.TypeAdapter(ReadOptions).validate_python(entry)
    except pydantic.ValidationError as error:
        first = error.errors()[0]
        setting = ".".join(map(str, first["loc"][:2]))
        raise PipelineError(f"{place}: {setting}: {first['msg']}.") from error
    problem = _problem(options)
    if problem:
        raise PipelineError(f"{place}: {problem}.")
    return {key: getattr(options, key) for key in entry}


def _problem(options: ReadOptions) -> str | None:
    import zoneinfo

    try:
        "".encode(codecs.lookup(options.encoding or "utf-8").name)
    except LookupError:
        return f"encoding: '{options.encoding}' is unknown; examples are cp1250 and shift_jis"
    if options.timezone and options.timezone not in zoneinfo.available_timezones():
        return f"timezone: '{options.timezone}' is unknown; an example is Asia/Tokyo"
    delimiter = options.delimiter
    if delimiter and (len(delimiter.encode()) != 1 or delimiter in '"\r\n'):
        return 'delimiter: must be one character, such as ";" or "\\t"'
    if options.header_row is not None and options.header_row < 1:
        return "header_row: rows are counted from 1"
    if not all(0 < factor < float("inf") for factor in options.scale.values()):
        return "scale: factors must be above zero"
    if [] in options.keep.values():
        return "keep: an empty list would keep no row"
    return None
