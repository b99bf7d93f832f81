"""A check is added by one new module, with no edit elsewhere."""

import sys

from nornir_monplace import Demands, audit_network, audit_text
from nornir_monplace.audit import checks
from tests.support.audited import add_samplers, build_passive_policy
from tests.support.networks import build_test_network

MODULE = """
from nornir_monplace.audit.check import CONFIGS, AuditCheck, Outcome
from nornir_monplace.model.findings import Finding


def check_rate_parity(context, deadline):
    findings = [
        Finding(id="rate-odd", severity="error", device=m.device, message=f"N is {m.rate}.")
        for m in context.monitors
        if m.rate % 2
    ]
    devices = frozenset(monitor.device for monitor in context.monitors)
    return Outcome("rates compared", findings, evidence={"router_counters": devices})


CHECK = AuditCheck("parity", 25, check_rate_parity, (CONFIGS,))
"""


def test_a_check_in_one_new_module_shows_in_every_format(tmp_path, monkeypatch, request):
    (tmp_path / "parity.py").write_text(MODULE)
    monkeypatch.setattr(checks, "__path__", [*checks.__path__, str(tmp_path)])
    request.addfinalizer(lambda: sys.modules.pop(f"{checks.__name__}.parity"))
    unconfigured = build_test_network([("a", "b")])
    options = {"demands": Demands.of([("a", "b", 1e6)]), "policy": build_passive_policy()}

    audit = audit_network(add_samplers(unconfigured, ("b:eth1", 999)), **options)

    names = [check.name for check in audit.checks]
    assert names.index("sampling") < names.index("parity") < names.index("coverage")
    assert [check.name for check in audit.checks if check.status == "fail"] == ["parity"]
    for form in ("table", "markdown", "json", "junit", "prometheus"):
        text = audit_text(audit, form)
        assert all(word in text for word in ("parity", "rate-odd", "own counters for 1 of 1")), form
    assert audit_network(add_samplers(unconfigured, ("b:eth1", 1000)), **options).passed
    assert audit_network(unconfigured, **options).get_check("parity").status == "unknown"
