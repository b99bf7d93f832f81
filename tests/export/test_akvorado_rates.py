"""Akvorado's default sampling rates, and backslashes in its filter."""

import pytest
from ruamel.yaml import YAML

from nornir_monplace import InputError, Monitor, export_plan
from nornir_monplace.model.plan import PlannedDevice
from tests.export.test_collectors import PLAN, TWO, build_plan


def test_each_exporter_with_one_rate_gets_a_default():
    text = export_plan(PLAN, "akvorado-rates")
    assert YAML(typ="safe").load(text) == {"core": {"default-sampling-rate": {f"{TWO}/32": 4096}}}
    assert "# Omitted: one has several rates" in text


def test_a_plan_without_a_usable_rate_is_refused():
    plan = build_plan({}, Monitor(device="a", interface="eth1", rate=1))
    with pytest.raises(InputError, match="a has no known address"):
        export_plan(plan, "akvorado-rates")


def test_a_backslash_is_escaped_in_the_filter():
    plan = build_plan({"a": PlannedDevice()}, Monitor(device="a", interface="eth\\", rate=1))
    assert 'InIfName = "eth\\\\"' in export_plan(plan, "akvorado")
