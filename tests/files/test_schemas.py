"""The schemas agree with the readers and with stored files."""

from pathlib import Path

import jsonschema
import pytest
import yaml

from nornir_monplace import InputError, json_schema, read_plan, read_policy, read_snapshot

SCHEMA = jsonschema.Draft202012Validator(json_schema("policy"))


@pytest.mark.parametrize(
    ("text", "is_valid"),
    [
        ("passive: {coverage: 95%, target_rate: '16,384', accuracy: {min_bps: 10M}}", True),
        ("passive: {running_cost: 0.1, running_cost_at: {a: [[10, 1], [20, 1.5]]}}", True),
        ("active: {candidates: bb1, installed: bb1}", True),
        ("{passive: null, active: true}", True),
        ("{passive: false, time_limit_s: 0.5}", True),
        ("{passive: {monitor: TAP}, collectors: [{address: 192.0.2.1, protocol: sFlow}]}", True),
        ("passive: {coverage: 2}", False),
        ("passive: {coverage: most}", False),
        ("passive: {monitor: mirror}", False),
        ("active: {gaol: single}", False),
        ("time_limit_s: 0", False),
        ("devices: {a: {limits: {max_rate: 4096, rate_per: Device}}}", True),
        ("devices: {a: {limits: {max_rat: 4096}}}", False),
        ("devices: {a: {probe_limits: {max_probes: 0}}}", False),
    ],
)
def test_schema_and_reader_accept_the_same_policies(tmp_path, text, is_valid):
    (tmp_path / "policy.yaml").write_text(text)
    try:
        was_read = bool(read_policy(tmp_path / "policy.yaml"))
    except InputError:
        was_read = False
    assert was_read == SCHEMA.is_valid(yaml.safe_load(text)) == is_valid


@pytest.mark.parametrize("kind", ["policy", "snapshot", "plan", "host_vars"])
def test_each_schema_is_valid(kind):
    jsonschema.Draft202012Validator.check_schema(json_schema(kind))


@pytest.mark.parametrize(
    ("kind", "read_stored", "relative_path"),
    [
        ("snapshot", read_snapshot, "discovery/snapshot_format_1.json"),
        ("plan", read_plan, "push/first_release/second.json"),
    ],
)
def test_a_stored_file_matches_its_schema(kind, read_stored, relative_path):
    document = read_stored(Path(__file__).parents[1] / relative_path).model_dump(mode="json")

    jsonschema.validate(document, json_schema(kind))
