"""A JSON Schema of the config, for editors."""

from coagsurvey.config.blocks import CASES, CASES_HELP
from coagsurvey.config.keys import KEYS
from coagsurvey.parsing.key import Schema
from coagsurvey.parsing.parsers import axis_schema


def config_schema() -> Schema:
    """It knows each key by its name and its listed spellings, and checks one key at a time."""
    described = {
        name: {"description": key.help}
        | (axis_schema(key.parser.schema) if key.is_axis else key.parser.schema)
        for name, key in KEYS.items()
    }
    properties: Schema = {
        spelling: {"$ref": f"#/definitions/{name}"}
        for name, key in KEYS.items()
        for spelling in (name, *key.spellings)
    }
    block = {"type": "object", "properties": properties | {"<<": {}}, "additionalProperties": False}
    cases = {"description": CASES_HELP, "type": "array", "items": block}
    return block | {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "coagsurvey config",
        "properties": properties | {CASES: cases},
        "definitions": described,
    }
