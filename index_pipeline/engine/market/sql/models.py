"""The SQL models of dbt_like_sql/: their text, their parents and their order."""

import re
from dataclasses import dataclass
from enum import StrEnum
from functools import cache, cached_property
from graphlib import TopologicalSorter
from pathlib import Path

import jinja2

from index_pipeline.common.sql import identifier

_PACKAGE = Path(__file__).parents[3]
# Sources that market/ works out for the SQL, with the input tables behind each.
DERIVED_SOURCES = {
    "review_days": ("holidays",),
    "quotes": ("prices", "overrides", "fx", "corporate_actions"),
    "fx_rates": ("fx",),
    "sessions": ("holidays",),
}


class ModelLayer(StrEnum):
    """The folder of dbt_like_sql/ that a model is in."""

    STAGING = "staging"  # views that tidy one input table
    MARTS = "marts"  # tables of what a review measures


@dataclass(frozen=True)
class Model:
    """One SQL file: a select statement, written as a Jinja template in the manner of dbt."""

    name: str
    layer: ModelLayer
    text: str

    @property
    def description(self) -> str:
        """The file's unindented comments, as one paragraph."""
        return " ".join(re.findall(r"^-- (.*)", self.text, re.MULTILINE))

    @cached_property
    def refs(self) -> list[str]:
        """The names of the models that it reads."""
        return sorted(set(re.findall(r"\bref\('(\w+)'\)", self.text)))

    @cached_property
    def input_tables(self) -> list[str]:
        """The input tables that it reads, other than through another model."""
        sources = re.findall(r"\bsource\('(\w+)'\)", self.text)
        return sorted({table for name in sources for table in DERIVED_SOURCES.get(name, (name,))})

    @cached_property
    def template(self) -> jinja2.Template:
        """The compiled template, which renders to SQL."""
        environment = jinja2.Environment(undefined=jinja2.StrictUndefined)
        environment.filters["name"] = identifier
        environment.globals.update(ref=identifier, source=lambda name: f"source_{name}")
        return environment.from_string(self.text)


@cache
def models() -> dict[str, Model]:
    """Load every model by name, each after the models that it reads."""
    # A checkout has the folder beside the package, and a wheel has it inside.
    folder = _PACKAGE / "dbt_like_sql"
    if not folder.is_dir():
        folder = _PACKAGE.parent / "dbt_like_sql"
    found = {
        path.stem: Model(path.stem, ModelLayer(path.parent.name), path.read_text(encoding="utf-8"))
        for path in sorted(folder.glob("*/*.sql"))
    }
    order = TopologicalSorter({name: model.refs for name, model in found.items()}).static_order()
    return {name: found[name] for name in order}
