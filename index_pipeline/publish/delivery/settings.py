"""`delivery.yaml`: who gets which files, where, and whether they need approval first."""

import datetime as dt
import re
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from index_pipeline.common.errors import PipelineError, did_you_mean
from index_pipeline.common.schema.daily_files import DAILY_FILES
from index_pipeline.common.schema.results import DERIVED_TABLES
from index_pipeline.common.yaml_loader import load_yaml
from index_pipeline.publish.delivery.destinations import Destination, path_from
from index_pipeline.publish.register import MANIFEST, NOTICES, day_of
from index_pipeline.rulebooks import loader
from index_pipeline.store.manifests import Commit

DELIVERY_FILE = "delivery.yaml"
FILE_NAMES = (*dict.fromkeys([*DAILY_FILES, *DERIVED_TABLES]), NOTICES)
_FORMATS = ("csv", "parquet")


def _as_list(written: Any) -> Any:
    return written if isinstance(written, list) else [written]


_Names = Annotated[list[str], BeforeValidator(_as_list), Field(min_length=1)]


class Entitlement(BaseModel):
    """What one recipient gets, and where. The store keeps this, so it holds no secret."""

    model_config = ConfigDict(extra="forbid", coerce_numbers_to_str=True)

    to: str
    indices: _Names = []  # none listed means all
    files: _Names = []
    formats: Annotated[
        list[Literal["csv", "parquet"]], BeforeValidator(_as_list), Field(min_length=1)
    ] = ["csv", "parquet"]
    since: dt.date = dt.date.min

    def covers(self, index_id: str) -> bool:
        """Tell whether the recipient takes an index."""
        return not self.indices or index_id in self.indices

    def share_of(self, item: str, names: Collection[str]) -> list[str]:
        """Choose the recipient's among an item's files. With any of a version goes its manifest."""
        day = day_of(item)
        if not day:
            return list(names) if not self.files or NOTICES in self.files else []
        own = [
            name
            for name in names
            if name.partition(".")[2] in self.formats
            and (not self.files or name in self.files or name.partition(".")[0] in self.files)
        ]
        return [*own, MANIFEST] if own and day >= self.since else []


@dataclass(frozen=True)
class DeliverySettings:
    """What the file says."""

    entitlements: dict[str, Entitlement]
    approvers: Path | None  # in OpenSSH's allowed-signers format
    destinations: dict[str, Destination] = field(repr=False)

    def allowed_signers(self) -> bytes | None:
        """Read the file of approvers, if one is named."""
        try:
            content = self.approvers.read_bytes() if self.approvers else None
        except OSError as error:
            message = (
                f"{DELIVERY_FILE}: approvers: {self.approvers} cannot be read: {error.strerror}."
            )
            raise PipelineError(message) from None
        if content is not None and not content.strip():
            raise PipelineError(f"{DELIVERY_FILE}: approvers: {self.approvers} is empty.")
        return content


def has_delivery(data: Path) -> bool:
    """Tell whether a data folder asks for delivery or approval."""
    return (data / DELIVERY_FILE).exists()


def load_delivery(data: Path, head: Commit) -> DeliverySettings:
    """Read and check a data folder's file. It may name any index that is stored or can be run."""
    if not has_delivery(data):
        raise PipelineError(
            f"{data} has no {DELIVERY_FILE}, which names the recipients and any approvers. See "
            "docs/delivery.md."
        )
    content = _mapping(_read(data / DELIVERY_FILE), DELIVERY_FILE, ("recipients", "approvers"))
    # A blank must not switch approval off.
    named = content.get("approvers")
    if "approvers" in content and not (named and isinstance(named, str)):
        raise PipelineError(f"{DELIVERY_FILE}: approvers: name one file of allowed signers.")
    entitlements, destinations = {}, {}
    index_ids = dict.fromkeys([*head.indices, *loader.available(data)])
    recipients = _mapping(content.get("recipients") or {}, f"{DELIVERY_FILE}: recipients")
    for name, entry in recipients.items():
        place = f"{DELIVERY_FILE}: recipients: {name}"
        entry = _mapping(entry, place, [*Entitlement.model_fields, "options"])
        options = _mapping(entry.pop("options", None) or {}, f"{place}: options")
        entitlement = _entitlement(entry, place, index_ids)
        destinations[name] = Destination.parse(entitlement.to, options, data, place)
        entitlements[name] = entitlement.model_copy(update={"to": str(destinations[name])})
    return DeliverySettings(entitlements, path_from(data, named) if named else None, destinations)


def _read(path: Path) -> Any:
    try:
        return load_yaml(path)
    except PipelineError as error:
        # The parser's message may quote the line, and the line may hold a password.
        line = re.search(r"line \d+", str(error))
        place = f"{path}, {line[0]}" if line else path
        raise PipelineError(f"{place}: it is not valid YAML, or has a key twice.") from None


def _mapping(written: Any, place: str, keys: Collection[str] = ()) -> dict[str, Any]:
    if not isinstance(written, dict):
        raise PipelineError(f"{place}: must hold settings as `name: value`.")
    for key in map(str, written if keys else ()):
        if key not in keys:
            hint = did_you_mean(key, keys) or f" The keys are {', '.join(keys)}."
            raise PipelineError(f"{place}: '{key}' is not a key.{hint}")
    return {str(key): value for key, value in written.items()}


def _entitlement(entry: dict[str, Any], place: str, index_ids: Collection[str]) -> Entitlement:
    try:
        entitlement = Entitlement.model_validate(entry)
    except ValidationError as error:
        first = error.errors()[0]
        raise PipelineError(f"{place}: {first['loc'][0]}: {first['msg']}.") from None
    with_formats = [f"{name}.{suffix}" for name in FILE_NAMES[:-1] for suffix in _FORMATS]
    for key, known in ("indices", index_ids), ("files", [*FILE_NAMES, *with_formats]):
        for name in getattr(entitlement, key):
            if name not in known:
                raise PipelineError(
                    f"{place}: {key}: '{name}' is unknown.{did_you_mean(name, known)}"
                )
    return entitlement
