"""Each key of each JSON Schema has a description, and the policy reference is built from them."""

import re
from typing import get_args

import pytest

from nornir_monplace import json_schema
from nornir_monplace.files.schemas import SchemaKind
from tests.support.policy_page import PAGE_PATH, get_model_schemas, list_table_keys, render_page


def index_key_schemas(kind):
    return {
        (model, key): key_schema
        for model, model_schema in get_model_schemas(json_schema(kind)).items()
        for key, key_schema in model_schema["properties"].items()
    }


def iter_choices(key_schema):
    yield from key_schema.get("enum", ())
    for branch in key_schema.get("anyOf", ()):
        yield from iter_choices(branch)
    if "items" in key_schema:
        yield from iter_choices(key_schema["items"])


@pytest.mark.parametrize("kind", get_args(SchemaKind))
def test_every_key_is_described_in_a_sentence(kind):
    undescribed = [
        name
        for name, key_schema in index_key_schemas(kind).items()
        if not re.fullmatch(r"[A-Z`]\S*\s.+\.", key_schema.get("description", "").strip(), re.S)
    ]

    assert undescribed == []


@pytest.mark.parametrize(
    ("kind", "model", "key"),
    [
        ("policy", "SamplingLimits", "max_samples_per_s"),
        ("policy", "ProbeLimits", "max_probes"),
        ("snapshot", "Setting", "kind"),
        ("plan", "SamplingLimits", "min_rate"),
        ("plan", "UnknownStatement", "keywords"),
    ],
)
def test_overrides_and_sparse_settings_have_their_keys(kind, model, key):
    assert (model, key) in index_key_schemas(kind)


def test_a_policy_description_names_every_choice():
    unnamed = [
        (name, choice)
        for name, key_schema in index_key_schemas("policy").items()
        for choice in iter_choices(key_schema)
        if isinstance(choice, str) and f"`{choice}`" not in key_schema["description"]
    ]

    assert unnamed == []


def test_the_policy_page_lists_every_key_once():
    page = PAGE_PATH.read_text(encoding="utf-8")

    assert sorted(list_table_keys(page)) == sorted(index_key_schemas("policy"))


def test_the_policy_page_is_up_to_date():
    page = PAGE_PATH.read_text(encoding="utf-8")

    assert page == render_page(page), "run `python -m tests.support.policy_page`"
