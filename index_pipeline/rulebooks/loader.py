"""Finds rulebook files, and merges each over those that it extends."""

import re
from dataclasses import replace
from functools import cache, cached_property
from pathlib import Path

from index_pipeline.common.errors import RulebookError, did_you_mean
from index_pipeline.common.yaml_loader import load_yaml
from index_pipeline.rulebooks.additivity import refuse_sums_of_rates
from index_pipeline.rulebooks.documents import RulebookLayer, from_document, laid_over
from index_pipeline.rulebooks.doubts import doubts_about
from index_pipeline.rulebooks.idle_keys import refuse_unclear_keys
from index_pipeline.rulebooks.model import Rulebook
from index_pipeline.rulebooks.overlay import Document, overlay
from index_pipeline.rulebooks.review_days import refuse_clashing_days
from index_pipeline.rulebooks.variants import IDENTIFIERS

_HERE = Path(__file__).parent
_BUILT_IN = _HERE / "builtin"
_SUFFIXES = (".yaml", ".yml")
_MOST_EXTENSIONS = 20
# An id names a folder, an asset and a schedule.
_ID = re.compile(r"[A-Za-z0-9_][A-Za-z0-9_-]{0,79}")


def rulebooks_in(folder: Path) -> dict[str, Path]:
    """List a folder's rulebook files by index id."""
    files = sorted(folder.iterdir()) if folder.is_dir() else []
    # Editors leave hidden and temporary files beside the one that is open.
    visible = [file for file in files if not file.name.startswith((".", "~"))]
    return {file.stem: file for file in visible if file.suffix.lower() in _SUFFIXES}


def available(data: Path | None = None) -> dict[str, Path]:
    """List the rulebook files by index id.

    One in the data folder replaces a built-in one of the same id.
    """
    files = rulebooks_in(_BUILT_IN)
    if data:
        files |= rulebooks_in(data / "rulebooks")
    return files


def load(index: str | Path, data: Path | None = None) -> Rulebook:
    """Load and validate a rulebook, given its index id or its file. Raises RulebookError."""
    return RulebookFiles(data).load(index)


class RulebookFiles:
    """Loads many rulebooks, and reads once what they share: folders, parents and reference data.

    It does not see later changes of those, so keep it for one command only.
    """

    def __init__(self, data: Path | None = None) -> None:
        self._data = data
        self.by_id = available(data)
        self._in_folder = cache(rulebooks_in)
        self._parent = cache(_mapping)

    def load(self, index: str | Path) -> Rulebook:
        """Load and validate a rulebook, given its index id or its file. Raises RulebookError."""
        path = _locate(str(index), self.by_id, Path())
        if not _ID.fullmatch(path.stem):
            raise RulebookError(
                f"{path}: the file's name is the index id, so use only letters, digits, _ and -."
            )
        layers = list(self._reference_data[1])
        written = _mapping(path)
        document = self._extended(path, written, extended_by=(), layers=layers)
        rulebook = from_document(path.stem, document, str(path), layers)
        refuse_unclear_keys(rulebook, written, str(path))
        refuse_clashing_days(rulebook, str(path))
        refuse_sums_of_rates(rulebook, str(path))
        return replace(rulebook, warnings=doubts_about(rulebook, layers))

    @cached_property
    def _reference_data(self) -> tuple[Document, list[RulebookLayer]]:
        """The default lists and tax rates, with the data folder's changes and their layer."""
        defaults = _mapping(_HERE / "reference.yaml")
        if not self._data or not (self._data / "reference.yaml").is_file():
            return defaults, []
        path = self._data / "reference.yaml"
        own = _mapping(path)
        for key in own:
            if key not in defaults:
                raise RulebookError(f"{path}: unknown key '{key}'.{did_you_mean(key, defaults)}")
        return overlay(defaults, own), [RulebookLayer(str(path), own)]

    def _extended(
        self,
        path: Path,
        written: Document,
        extended_by: tuple[Path, ...],
        layers: list[RulebookLayer],
    ) -> Document:
        """Merge a file over those that it extends. Each is added to `layers`, the lowest first."""
        document = dict(written)
        base = self._reference_data[0]
        parent = document.pop("extends", None)
        if parent:
            located, line = self._find_parent(str(parent), path), (*extended_by, path.resolve())
            if located.resolve() in line or len(line) > _MOST_EXTENSIONS:
                raise RulebookError(
                    f"{located}: extends: the rulebooks extend each other in a circle."
                )
            base = self._extended(located, self._parent(located), line, layers)
            if located.stem != path.stem:
                base = _without_identity(base)
        layers.append(RulebookLayer(str(path), document))
        inherited = base.get("amendments")
        own = document.get("amendments")
        if inherited and isinstance(own, list):
            document = document | {"amendments": [*inherited, *own]}
        return laid_over(base, document, str(path))

    def _find_parent(self, parent: str, child: Path) -> Path:
        siblings = self._in_folder(child.parent)
        found = siblings.get(parent) or self.by_id.get(parent)
        if found and found.resolve() != child.resolve():
            return found
        # A file may extend the built-in rulebook that it replaces.
        others = {
            name: file
            for name, file in (self.by_id | siblings).items()
            if name not in (parent, child.stem)
        }
        try:
            return _locate(parent, self._in_folder(_BUILT_IN) | others, child.parent)
        except RulebookError as error:
            raise RulebookError(f"{child}: extends: {error}") from None


def _locate(index: str, known: dict[str, Path], folder: Path) -> Path:
    if index in known:
        return known[index]
    if (folder / index).is_file():
        return folder / index
    if index.lower().endswith(_SUFFIXES):
        raise RulebookError(f"There is no rulebook file {folder / index}.")
    hint = did_you_mean(index, known) or f" The indices are {', '.join(known)}."
    raise RulebookError(f"Unknown index '{index}'.{hint} Give an id, or a rulebook's path.")


def _mapping(path: Path) -> Document:
    document = load_yaml(path, RulebookError)
    if not isinstance(document, dict):
        raise RulebookError(f"{path}: expected keys and values, such as 'name: My index'.")
    return document


def _without_identity(document: Document) -> Document:
    """Leave out what only the index itself may claim: its codes, its live date and its end."""
    rest = {key: value for key, value in document.items() if key not in ("live_date", "end_date")}
    variants = rest.get("variants")
    if isinstance(variants, dict) and all(isinstance(base, dict) for base in variants.values()):
        rest["variants"] = {
            name: {key: value for key, value in base.items() if key not in IDENTIFIERS}
            for name, base in variants.items()
        }
    return rest
