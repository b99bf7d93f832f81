"""The base of every stored value, and the field types that they share."""

from typing import Annotated, Any, Literal, get_args, get_origin

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from nornir_monplace.common.quantities import (
    parse_number_field,
    parse_rate_field,
    parse_share_field,
)

Floats = NDArray[np.float64]
Ints = NDArray[np.integer]
Bools = NDArray[np.bool_]

Direction = Literal["ingress", "egress", "both"]
Protocol = Literal["sflow", "netflow", "ipfix"]
Family = Literal["ipv4", "ipv6"]
# Source and destination AS numbers, and the BGP next hop.
RecordField = Literal["as", "next_hop"]
# What a sampler sees: the named interface alone, or every subinterface of its port.
Scope = Literal["interface", "port"]

# Fields that people type: "95%", "10G" and "16,384" are all understood.
Share = Annotated[float, Field(ge=0, le=1), BeforeValidator(parse_share_field)]
Bps = Annotated[float, Field(ge=0), BeforeValidator(parse_rate_field)]
Amount = Annotated[float, Field(ge=0), BeforeValidator(parse_number_field)]
Positive = Annotated[float, Field(gt=0), BeforeValidator(parse_number_field)]
Count = Annotated[int, Field(ge=0), BeforeValidator(parse_number_field)]
PositiveCount = Annotated[int, Field(ge=1, le=2**32), BeforeValidator(parse_number_field)]


def sum_by_index(index: Ints, values: Floats | Bools, size: int = 0) -> Floats:
    """Return the sum of `values` for each value of `index`, in an array of at least
    `size` entries.
    """
    return np.bincount(index, values, size).astype(float, copy=False)


class Frozen(BaseModel):
    """Immutable, and strict about keys: a misspelt one is an error, never ignored.

    The docstring below a field is its description in the JSON Schemas and the policy reference.
    """

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        use_attribute_docstrings=True,
    )


class CaseInsensitiveModel(Frozen):
    """For what people type: a value from a fixed list, such as `sFlow`, is read in any case."""

    @model_validator(mode="before")
    @classmethod
    def _normalise_choice_case(cls, raw_fields: Any) -> Any:
        if not isinstance(raw_fields, dict):
            return raw_fields
        fields = cls.model_fields
        return {
            key: _normalise_choice(value, fields[key].annotation) if key in fields else value
            for key, value in raw_fields.items()
        }


def _normalise_choice(value: Any, annotation: Any) -> Any:
    if isinstance(value, str):
        return _index_choices(annotation, in_list=False).get(value.lower(), value)
    if isinstance(value, list | tuple) and (choices := _index_choices(annotation, in_list=True)):
        return [
            choices.get(item.lower(), item) if isinstance(item, str) else item for item in value
        ]
    return value


def _index_choices(annotation: Any, in_list: bool) -> dict[str, str]:
    """The words that a type takes, or that a list of it takes, by their lower case."""
    origin, parts = get_origin(annotation), get_args(annotation)
    if origin is Literal:
        return {word.lower(): word for word in parts if isinstance(word, str) and not in_list}
    if origin is tuple:
        return _index_choices(parts[0], in_list=False) if in_list else {}
    parts = parts[:1] if origin is Annotated else parts
    return {key: word for part in parts for key, word in _index_choices(part, in_list).items()}
