"""Validates data against a pydantic model, and reduces the errors to one actionable message."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from nornir_monplace.common.formatting import format_list, format_suggestion
from nornir_monplace.errors import InputError

KeyPath = tuple[str | int, ...]

_MAPPING_ERROR_TYPES = ("model_type", "dict_type", "model_attributes_type")


def validate_model[Model: BaseModel](
    model: type[Model],
    data: Any,
    location: str,
    get_line: Callable[[KeyPath], int | None] = lambda _: None,
) -> Model:
    """Return `data` as a `model`, or raise an InputError with `location`, the key and a remedy."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        details = [
            (_get_error_keys(detail, data), detail) for detail in error.errors(include_url=False)
        ]
    # A union reports an error for each branch. Use the deepest one under the first invalid key.
    first = details[0][0]
    keys, detail = max(
        (pair for pair in details if pair[0][: len(first)] == first), key=lambda pair: len(pair[0])
    )
    line = get_line(keys)
    key_path = "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in keys).lstrip(
        "."
    )
    parts = (
        f"{location}, line {line}" if line else location,
        key_path,
        _format_validation_error(model, keys, detail),
    )
    raise InputError(": ".join(part for part in parts if part))


def _get_error_keys(detail: Mapping[str, Any], data: Any) -> KeyPath:
    """Return the key path of the error `detail` in `data`, without pydantic's union
    branch names.
    """
    keys = []
    for key in detail["loc"]:
        in_list = isinstance(data, list | tuple) and isinstance(key, int)
        if in_list or (isinstance(data, Mapping) and key in data):
            keys.append(key)
            data = data[key]
    return (*keys, detail["loc"][-1]) if detail["type"] == "missing" else tuple(keys)


def _format_validation_error(
    model: type[BaseModel], keys: KeyPath, detail: Mapping[str, Any]
) -> str:
    kind, input_value = detail["type"], detail["input"]
    if kind == "invalid_key" or "[key]" in detail["loc"]:
        return f"the key {input_value!r} is not text. Put it in quotes, or remove it."
    if kind == "extra_forbidden":
        return _format_unknown_key(model, keys)
    if kind == "missing":
        return "this key is required. Add it."
    if kind in _MAPPING_ERROR_TYPES:
        fields = _find_nested_model(model, keys).model_fields
        return f"expected `key: value` lines here. The keys are {format_list(fields, 30)}."
    if kind in ("tuple_type", "list_type"):
        return "expected a list. Write it as [one, two]."
    message = detail["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    if kind == "value_error" or isinstance(input_value, Mapping | list | tuple):
        return message if message.endswith((".", "?")) else f"{message}."
    hint = (
        format_suggestion(str(input_value), message.split("'")[1::2])
        if kind == "literal_error"
        else ""
    )
    return f"{message}, not {'empty' if input_value is None else repr(input_value)[:60]}.{hint}"


def _format_unknown_key(model: type[BaseModel], keys: KeyPath) -> str:
    key, owner = str(keys[-1]), _find_nested_model(model, keys[:-1])
    for name, field in owner.model_fields.items():
        if any(key in inner.model_fields for inner in _iter_annotation_models(field.annotation)):
            return f"unknown key here. It belongs under `{name}:`."
    hint = format_suggestion(key, owner.model_fields)
    return "unknown key." + (
        hint or f" Remove it; the keys are {format_list(owner.model_fields, 30)}."
    )


def _find_nested_model(model: type[BaseModel], keys: Sequence[str | int]) -> type[BaseModel]:
    for key in keys:
        if isinstance(key, str) and key in model.model_fields:
            model = next(_iter_annotation_models(model.model_fields[key].annotation), model)
    return model


def _iter_annotation_models(annotation: Any) -> Iterator[type[BaseModel]]:
    if inner := get_args(annotation):
        for argument in inner:
            yield from _iter_annotation_models(argument)
    elif isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
