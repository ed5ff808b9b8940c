"""The JSON Schema of a rulebook file, for completion and hints in editors."""

from typing import Any

from index_pipeline.rulebooks.review_kinds import OVERRIDDEN_SECTIONS
from index_pipeline.rulebooks.rules import FIXED_KEYS, Rules
from index_pipeline.rulebooks.schedule import OCCASIONS


def json_schema() -> dict[str, Any]:
    """Build the JSON Schema of a rulebook file.

    A file may be only part of a rulebook, so no key is required and `null` may remove any.
    """
    schema = Rules.model_json_schema()
    for section in (schema, *schema["$defs"].values()):
        _loosen(section)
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


def _loosen(section: dict[str, Any]) -> None:
    """Make every key of a section optional and nullable, in place."""
    section.pop("required", None)
    for key, value in section.get("properties", {}).items():
        value.pop("title", None)
        named_entries = value.get("additionalProperties")  # as the steps under `screens` are
        if isinstance(named_entries, dict):
            value["additionalProperties"] = _or_null(named_entries)
        # Editors look for the description outside of anyOf.
        words = {"description": value.pop("description")} if "description" in value else {}
        section["properties"][key] = words | _or_null(value)


def _or_null(schema: dict[str, Any]) -> dict[str, Any]:
    if {"type": "null"} in schema.get("anyOf", ()):
        return schema
    return {"anyOf": [schema, {"type": "null"}]}
