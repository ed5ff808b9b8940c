"""The JSON Schema of a rulebook file, for completion and hints in editors."""

import ast
import inspect
import sys
from collections import defaultdict
from functools import cache
from itertools import pairwise
from typing import Any

from index_pipeline.rulebooks.field_types import RulebookSection
from index_pipeline.rulebooks.review_kinds import OVERRIDDEN_SECTIONS
from index_pipeline.rulebooks.rules import FIXED_KEYS, Rules
from index_pipeline.rulebooks.schedule import OCCASIONS


def json_schema() -> dict[str, Any]:
    """Build the JSON Schema of a rulebook file.

    A file may be only part of a rulebook, so no key is required and `null` may remove any.
    """
    schema = Rules.model_json_schema()
    descriptions = {each.__name__: _descriptions(each) for each in _subclasses(RulebookSection)}
    for section in (schema, *schema["$defs"].values()):
        _loosen(section, descriptions.get(section["title"], {}))
    schedule = schema["$defs"]["Schedule"]
    changes = {key: {"$ref": f"#/properties/{key}"} for key in OVERRIDDEN_SECTIONS}
    schedule["additionalProperties"] = _or_null(
        {
            "description": "A kind of review, with its own days and its changes of the rules.",
            "type": "object",
            "anyOf": [{"required": [key]} for key in OCCASIONS],
            "additionalProperties": False,
            "properties": {
                key: {"$ref": f"#/$defs/Schedule/properties/{key}"}
                for key in schedule["properties"]
            }
            | changes,
        }
    )
    since = {"type": "string", "format": "date", "description": "The first day of the change."}
    amendable = [key for key in schema["properties"] if key not in FIXED_KEYS or key == "inputs"]
    amendment = {
        "type": "object",
        "required": ["from"],
        "additionalProperties": False,
        "properties": {"from": since} | {key: {"$ref": f"#/properties/{key}"} for key in amendable},
    }
    schema["properties"] |= {
        "extends": {"type": "string", "description": "The id or file that this rulebook changes."},
        "amendments": {
            "type": "array",
            "items": amendment,
            "description": "Changes to the rules, each in force from its own day.",
        },
    }
    schema["title"] = "index-pipeline rulebook"
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema}


def _subclasses(section: type[RulebookSection]) -> list[type[RulebookSection]]:
    return [section, *(each for own in section.__subclasses__() for each in _subclasses(own))]


def _descriptions(section: type[RulebookSection]) -> dict[str, str | None]:
    """Give each key's description: the docstring under its field, here or in a base class.

    Pydantic can read these too, but does so on import, at a tenth of a second for every command.
    """
    docstrings: dict[str, str] = {}
    for base in filter(lambda base: issubclass(base, RulebookSection), reversed(section.__mro__)):
        docstrings |= _docstrings_in(base.__module__).get(base.__name__, {})
    return {
        field.alias or name: field.description or docstrings.get(name)
        for name, field in section.model_fields.items()
    }


@cache
def _docstrings_in(module: str) -> dict[str, dict[str, str]]:
    """Read the docstrings under a module's fields, by class and field."""
    found: dict[str, dict[str, str]] = defaultdict(dict)
    for node in ast.parse(inspect.getsource(sys.modules[module])).body:
        if not isinstance(node, ast.ClassDef):
            continue
        for pair in pairwise(node.body):
            match pair:
                case ast.AnnAssign(ast.Name(name)), ast.Expr(ast.Constant(str(text))):
                    found[node.name][name] = inspect.cleandoc(text)
    return found


def _loosen(section: dict[str, Any], descriptions: dict[str, str | None]) -> None:
    """Make every key of a section optional and nullable, and describe it, in place."""
    section.pop("required", None)
    for key, value in section.get("properties", {}).items():
        value.pop("title", None)
        named_entries = value.get("additionalProperties")  # as the steps under `screens` are
        if isinstance(named_entries, dict):
            value["additionalProperties"] = _or_null(named_entries)
        # Editors look for the description outside of anyOf.
        value.pop("description", None)
        words = {"description": descriptions[key]} if descriptions[key] else {}
        section["properties"][key] = words | _or_null(value)


def _or_null(schema: dict[str, Any]) -> dict[str, Any]:
    if {"type": "null"} in schema.get("anyOf", ()):
        return schema
    return {"anyOf": [schema, {"type": "null"}]}
