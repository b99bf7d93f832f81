"""The public interface as a list of facts, one to a line, so that two releases can be compared.

To list a release, run `python -m tests.support.public_interface` in a checkout of it.
"""

import inspect
import json
import re
import typing
from dataclasses import replace
from datetime import UTC, datetime
from enum import Enum
from functools import cached_property
from pathlib import Path

import typer.main
from pydantic import BaseModel

import nornir_monplace as monplace
from nornir_monplace.cli.main import app
from nornir_monplace.model.finding_catalog import load_finding_catalog
from nornir_monplace.model.limits import ProbeLimits, SamplingLimits

EXAMPLE = Path(monplace.__file__).parents[1] / "inventory_example"
# The suffix of the only facts that a release may remove, and must not add.
REQUIRED = " is required"

# Internal solver values, which the manual does not document.
_INTERNAL = ("evaluate_monitors().guarantee", "evaluate_monitors().path_coverage")
_LITERAL_TYPES = (bool, int, float, str, type(None))


def iter_python_facts():
    public = {name: getattr(monplace, name) for name in monplace.__all__}
    classes = {value for value in public.values() if inspect.isclass(value)}
    for name, value in public.items():
        yield name
        if inspect.isclass(value):
            yield from _iter_class_facts(name, value, classes)
        else:
            yield from _iter_argument_facts(name, value)
            returned = typing.get_type_hints(value).get("return")
            yield from _iter_attribute_facts(f"{name}()", returned, classes)


def _iter_class_facts(name, cls, public):
    bases = [base for base in cls.__mro__[1:] if base in public or base in (Exception, int)]
    yield from (f"{name} is a {base.__name__}" for base in bases)
    if issubclass(cls, Enum):
        yield from (f"{name}.{member.name} = {member.value}" for member in cls)
    elif issubclass(cls, Exception):
        yield f"{name}.exit_code = {int(cls.exit_code)}"
    else:
        yield from _iter_argument_facts(name, cls)
        yield from _iter_attribute_facts(name, cls, public - {cls})
        for member in _list_members(cls):
            if inspect.isroutine(value := getattr(cls, member)) and member not in _list_properties(
                cls
            ):
                yield f"{name}.{member}()"
                yield from _iter_argument_facts(f"{name}.{member}", value)


def _iter_argument_facts(name, function):
    for position, argument in enumerate(inspect.signature(function).parameters.values()):
        subject, kind, default = f"{name}({argument.name})", argument.kind, argument.default
        if kind in (argument.VAR_POSITIONAL, argument.VAR_KEYWORD):
            yield f"{name} takes any {kind.description} arguments"
            continue
        if kind != argument.KEYWORD_ONLY:
            yield f"{subject} at position {position}"
        if kind != argument.POSITIONAL_ONLY:
            yield f"{subject} by keyword"
        if default is argument.empty:
            yield subject + REQUIRED
        elif isinstance(default, _LITERAL_TYPES) or default == ():
            yield f"{subject} defaults to {default!r}"
        for value in _list_literals(argument.annotation):
            yield f"{subject} takes {value!r}"


def _iter_attribute_facts(path, annotation, visited):
    """Yield the attribute paths of `annotation` under `path`, without their class names."""
    for cls in _list_package_classes(annotation):
        if cls in visited:
            continue
        for name, inner in _get_fields(cls).items():
            if f"{path}.{name}" in _INTERNAL:
                continue
            yield f"{path}.{name}"
            yield from _iter_attribute_facts(f"{path}.{name}", inner, visited | {cls})
        yield from (f"{path}.{name}" for name in _list_properties(cls))


def _get_fields(cls):
    if issubclass(cls, BaseModel):
        return {name: field.annotation for name, field in cls.model_fields.items()}
    hints = typing.get_type_hints(cls)
    return {name: hint for name, hint in hints.items() if not name.startswith("_")}


def _is_package_class(cls):
    return inspect.isclass(cls) and cls.__module__.startswith("nornir_monplace")


def _list_package_classes(annotation):
    inner = [cls for part in typing.get_args(annotation) for cls in _list_package_classes(part)]
    return [annotation] if _is_package_class(annotation) else inner


def _list_members(cls):
    declared_names = (
        name for base in filter(_is_package_class, cls.__mro__) for name in vars(base)
    )
    return [
        name
        for name in declared_names
        if not name.startswith(("_", "model_")) and hasattr(cls, name)
    ]


def _list_properties(cls):
    kinds = (property, cached_property)
    return [
        name for name in _list_members(cls) if isinstance(inspect.getattr_static(cls, name), kinds)
    ]


def _list_literals(annotation):
    if inspect.isclass(annotation) and issubclass(annotation, Enum):
        return [member.value for member in annotation]
    if typing.get_origin(annotation) is typing.Literal:
        return list(typing.get_args(annotation))
    return [value for part in typing.get_args(annotation) for value in _list_literals(part)]


def iter_command_facts():
    root = typer.main.get_command(app)
    for name, command in {"monplace": root, **root.commands}.items():
        yield name
        hints = inspect.signature(command.callback, eval_str=True).parameters
        positional = [p for p in command.params if p.param_type_name == "argument"]
        for parameter in command.params:
            spellings = [*parameter.opts, *parameter.secondary_opts]
            if parameter in positional:
                spellings = [f"argument {positional.index(parameter) + 1}"]
            for spelling in spellings:
                yield from _iter_parameter_facts(
                    f"{name} {spelling}", parameter, hints.get(parameter.name)
                )


def _iter_parameter_facts(subject, parameter, argument):
    yield subject + (" alone" if getattr(parameter, "is_flag", False) else " with a value")
    if parameter.required:
        yield subject + REQUIRED
    if parameter.multiple or parameter.nargs == -1:
        yield f"{subject} repeats"
    if parameter.envvar:
        yield f"{subject} reads {parameter.envvar}"
    choices = _list_literals(argument.annotation) if argument else ()
    yield from (f"{subject} takes {choice}" for choice in choices)


def iter_policy_facts():
    schemas = {
        "policy": monplace.json_schema("policy"),
        "policy.devices.*.limits": SamplingLimits.model_json_schema(),
        "policy.devices.*.probe_limits": ProbeLimits.model_json_schema(),
    }
    for path, schema in schemas.items():
        facts = _iter_schema_facts(path, schema, schema.get("$defs", {}))
        # Any one of a platform's limits may be overridden alone.
        yield from (fact for fact in facts if path == "policy" or not fact.endswith(REQUIRED))


def _iter_schema_facts(path, schema, definitions):
    if "$ref" in schema:
        schema = definitions[schema["$ref"].rpartition("/")[2]]
    for value in schema.get("enum", [schema["const"]] if "const" in schema else []):
        yield f"{path} takes {json.dumps(value)}"
    for branch in schema.get("anyOf", ()):
        yield from _iter_schema_facts(path, branch, definitions)
    for key, inner in schema.get("properties", {}).items():
        yield f"{path}.{key}"
        yield from _iter_schema_facts(f"{path}.{key}", inner, definitions)
    yield from (f"{path}.{key}{REQUIRED}" for key in schema.get("required", ()))
    for each in ("items", "additionalProperties"):
        if isinstance(schema.get(each), dict):
            yield from _iter_schema_facts(f"{path}.*", schema[each], definitions)


def iter_metric_facts():
    """The series and labels of the example's audit, under a policy that brings out every one."""
    network = monplace.discover(monplace.gather(monplace.open_inventory(EXAMPLE / "config.yaml")))
    network = replace(network, measured_at=datetime.now(UTC))
    policy = monplace.Policy(passive={"collector_samples_per_s": 1e6, "survive": "link"})
    text = monplace.audit_text(monplace.audit_network(network, policy=policy), "prometheus")
    for name, labels in re.findall(r"^(monplace_\w+)(\{.*\})? ", text, re.MULTILINE):
        yield name
        yield from (f"{name} has {label}" for label in re.findall(r'[{,](\w+)="', labels))


PARTS = {
    "python": iter_python_facts,
    "commands": iter_command_facts,
    "policy": iter_policy_facts,
    "findings": load_finding_catalog,
    "metrics": iter_metric_facts,
}

if __name__ == "__main__":
    print(json.dumps({part: sorted(set(facts())) for part, facts in PARTS.items()}, indent=0))
