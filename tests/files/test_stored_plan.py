"""Stored format 1 plans must stay readable. On failure, fix the reader, never the file."""

import json
from pathlib import Path

import nornir_monplace as monplace
from nornir_monplace.model.plan_digest import compute_plan_sha256

STORED = Path(__file__).with_name("plan_format_1.json")


def is_superset(actual, expected):
    """Return whether `actual` equals `expected` except for added keys, at any depth."""
    if isinstance(expected, dict):
        return all(
            key in actual and is_superset(actual[key], value) for key, value in expected.items()
        )
    if isinstance(expected, list):
        return len(actual) == len(expected) and all(
            map(is_superset, actual, expected, strict=False)
        )
    return actual == expected


def test_format_1_plan_is_read_without_loss():
    stored = json.loads(STORED.read_text())
    del stored["format"]
    assert is_superset(monplace.read_plan(STORED).model_dump(mode="json"), stored)


def test_format_1_plan_renders():
    files = monplace.render(monplace.read_plan(STORED))
    assert "set interfaces ae1 unit 0 family inet sampling input" in files["bb1.cfg"]
    assert "monitor connectivity" in files["ar1.cfg"]


def test_format_1_plan_keeps_its_sha256():
    name = "e465a34aa5b553ab362bc1ea17c161f4e52ae78fab4f14d67987e168dd55d208"
    assert compute_plan_sha256(monplace.read_plan(STORED)) == name
