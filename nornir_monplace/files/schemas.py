"""JSON Schemas of the files that users write or keep."""

from typing import Any, Literal, override

from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema

from nornir_monplace.common.quantities import (
    parse_number_field,
    parse_rate_field,
    parse_share_field,
)
from nornir_monplace.errors import InputError
from nornir_monplace.model.host_vars import HostVars
from nornir_monplace.model.limits import ProbeLimits, SamplingLimits
from nornir_monplace.model.plan import Plan
from nornir_monplace.model.policy import Policy
from nornir_monplace.model.snapshot import Snapshot

SchemaKind = Literal["policy", "snapshot", "plan", "host_vars"]

_STORED_MODELS: dict[SchemaKind, type[BaseModel]] = {"snapshot": Snapshot, "plan": Plan}


class _LenientSchemaGenerator(GenerateJsonSchema):
    """Matches the policy parser: a number may be a string such as `95%`, and a literal any case."""

    @override
    def literal_schema(self, schema: Any) -> dict[str, Any]:
        base_schema = super().literal_schema(schema)
        if not all(isinstance(word, str) for word in schema["expected"]):
            return base_schema
        # JSON Schema's patterns take no flags.
        words = ("".join(f"[{c.upper()}{c}]" for c in word) for word in schema["expected"])
        return {"anyOf": [base_schema, {"type": "string", "pattern": f"^({'|'.join(words)})$"}]}

    @override
    def function_before_schema(self, schema: Any) -> dict[str, Any]:
        base_schema = super().function_before_schema(schema)
        if schema["function"]["function"] in (
            parse_number_field,
            parse_rate_field,
            parse_share_field,
        ):
            return {"anyOf": [base_schema, {"type": "string", "pattern": "^[0-9.]"}]}
        return base_schema


class _StoredSchemaGenerator(GenerateJsonSchema):
    """Keeps the keys of a model whose wrap serializer only omits empty fields."""

    @override
    def ser_schema(self, schema: Any) -> dict[str, Any] | None:
        return None if schema["type"] == "function-wrap" else super().ser_schema(schema)


def _add_limit_definitions(
    definitions: dict[str, Any], generator: type[GenerateJsonSchema]
) -> None:
    """Give `limits` and `probe_limits`, which are dicts of overrides, the keys of their models."""
    for key, model in (("limits", SamplingLimits), ("probe_limits", ProbeLimits)):
        definition = model.model_json_schema(schema_generator=generator)
        for field_schema in definition["properties"].values():
            del field_schema["default"]  # An omitted key has the platform's value.
        definitions[model.__name__] = definition
        properties = definitions["DeviceSettings"]["properties"]
        description = properties[key]["description"]
        properties[key] = {"$ref": f"#/$defs/{model.__name__}", "description": description}


def json_schema(kind: SchemaKind) -> dict[str, Any]:
    """Return the JSON Schema of a file format.

    Args:
        kind: policy, snapshot, plan or host_vars.

    Returns:
        The schema, as JSON-compatible data.

    Raises:
        InputError: If `kind` is unknown.
    """
    if kind == "policy":
        schema = Policy.model_json_schema(schema_generator=_LenientSchemaGenerator)
        for side in ("passive", "active"):  # `true`, or nothing at all, gives the defaults
            schema["properties"][side]["anyOf"].append({"enum": [True, None]})
        _add_limit_definitions(schema["$defs"], _LenientSchemaGenerator)
    elif kind == "host_vars":
        schema = HostVars.model_json_schema()
        # The operator's variables and inventory settings share the file and the key.
        del schema["additionalProperties"], schema["$defs"]["DeviceVars"]["additionalProperties"]
    elif kind in _STORED_MODELS:
        schema = _STORED_MODELS[kind].model_json_schema(
            mode="serialization", schema_generator=_StoredSchemaGenerator
        )
        _add_limit_definitions(schema["$defs"], _StoredSchemaGenerator)
    else:
        raise InputError(
            f"There is no schema of {kind!r}. Ask for policy, snapshot, plan or host_vars."
        )
    return {"$schema": GenerateJsonSchema.schema_dialect, **schema}
