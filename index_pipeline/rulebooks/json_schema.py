"""The JSON Schema of a rulebook file, for completion and hints in editors."""

from typing import Any

from index_pipeline.rulebooks.model import FIXED_KEYS, Rules


def json_schema() -> dict[str, Any]:
    """A file may be only part of a rulebook, so no key is required and `null` may remove any."""
    schema = Rules.model_json_schema()
    for section in (schema, *schema["$defs"].values()):
        section.pop("required", None)
        for key, value in section["properties"].items():
            value.pop("title", None)
            if isinstance(named := value.get("additionalProperties"), dict):
                value["additionalProperties"] = _or_null(named)
            words = {"description": value.pop("description")} if "description" in value else {}
            section["properties"][key] = words | _or_null(value)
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
            "description": "Changes from a day on.",
        },
    }
    schema["title"] = "index-pipeline rulebook"
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema}


def _or_null(schema: dict[str, Any]) -> dict[str, Any]:
    return (
        schema
        if {"type": "null"} in schema.get("anyOf", ())
        else {"anyOf": [schema, {"type": "null"}]}
    )
