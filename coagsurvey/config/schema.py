"""Builds the JSON Schema of a config, which `coagsurvey schema` prints.

An editor uses the schema to complete and check a config while it is typed. The program itself never
validates against it. It is made from the keys' declarations, so a new key needs no change here.

The schema is only an approximation of what the program accepts. It checks each key by itself, and
not whether the keys fit together. And it knows a key by its name and its listed spellings, but not
in another letter case. So a change here affects no run, but only what editors flag and suggest.
"""

from typing import Any

from coagsurvey.config.blocks import CASES, CASES_HELP
from coagsurvey.config.keys import KEYS
from coagsurvey.parsing.key import Key, Schema
from coagsurvey.parsing.parsers import axis_schema


def config_schema() -> Schema:
    """Return the schema of a whole config file, in JSON Schema draft 7."""
    definitions = {name: _key_schema(key) for name, key in KEYS.items()}
    references: Schema = {
        spelling: {"$ref": f"#/definitions/{name}"}
        for name, key in KEYS.items()
        for spelling in (name, *key.spellings)
    }
    # `cases` is a list of groups of runs. Each takes every config key, and YAML's merge key `<<`.
    block = {"type": "object", "properties": references | {"<<": {}}, "additionalProperties": False}
    cases = {"description": CASES_HELP, "type": "array", "items": block}
    return {
        "type": "object",
        "properties": references | {CASES: cases},
        "additionalProperties": False,
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "coagsurvey config",
        "definitions": definitions,
    }


def _key_schema(key: Key[Any]) -> Schema:
    """Return the schema of a key's value. A key that can be swept also takes a list or a range."""
    value = axis_schema(key.parser.schema) if key.is_axis else key.parser.schema
    return {"description": key.help} | value
