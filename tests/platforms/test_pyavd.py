"""Our EOS lines against those that Arista's pyavd renders for the same settings."""

import random
from functools import cache

import pytest

from nornir_monplace.model.active import Probe
from nornir_monplace.model.monitoring import Collector
from nornir_monplace.model.passive import Monitor
from nornir_monplace.model.plan import Intent
from nornir_monplace.platforms import get_platform
from nornir_monplace.platforms.change import build_change
from tests.support.fake_cli import iter_config_paths, parse_config_tree
from tests.support.fake_configs import KINDS

pyavd = pytest.importorskip("pyavd")

EOS = get_platform("eos")
PORTS = KINDS["eos"].ports
# By VRF: a loopback of the fake device, and its address.
LOOPBACKS = {None: ("Loopback0", "10.255.0.1"), "MGMT": ("Loopback9", "172.16.0.1")}


def get_vrf_section(section, vrf):
    return section.setdefault("vrfs", [{"name": vrf}])[0] if vrf else section


@cache
def generate_settings(seed):
    """Return random settings as an `Intent`, and the config that pyavd renders for the same
    settings.
    """
    rng = random.Random(seed)
    rate, interval_s = rng.choice((1000, 16383, 16384, 50000)), rng.choice((5, 30))
    sflow = {"sample": rate, "dangerous": rate < 16384, "run": True}
    sflow["interface"] = {"disable": {"default": True}}
    monitor = {"shutdown": False, "interval": interval_s}
    structured_config = {"sflow": sflow, "monitor_connectivity": monitor}
    monitors, collectors, probes = [], [], []
    for port in rng.sample(PORTS, 3):
        direction = rng.choice(("ingress", "egress", "both"))
        monitors.append(Monitor(device="r1", interface=port, direction=direction, rate=rate))
        state = {"enable": True} if direction != "egress" else {}
        state |= {"egress": {"enable": True}} if direction != "ingress" else {}
        kind = "ethernet_interfaces" if port.startswith("Eth") else "port_channel_interfaces"
        structured_config.setdefault(kind, []).append({"name": port, "sflow": state})
    for number, vrf in enumerate(rng.sample(list(LOOPBACKS), rng.randint(1, 2)), start=900_001):
        (name, address), by_address = LOOPBACKS[vrf], rng.random() < 0.5
        destination, port = rng.choice(("192.0.2.10", "2001:db8::10")), rng.choice((None, 7000))
        source = address if by_address else name
        collectors.append(Collector(address=destination, port=port, vrf=vrf, source=source))
        get_vrf_section(sflow, vrf)["destinations"] = [{"destination": destination, "port": port}]
        get_vrf_section(sflow, vrf)["source" if by_address else "source_interface"] = source
        probe_addresses = {"target_address": "10.255.0.2", "source_address": address}
        probes.append(
            Probe(
                kind="path",
                beacon="r1",
                target="r2",
                id=number,
                interval_s=interval_s,
                **probe_addresses,
            )
        )
        source_set = f"MONPLACE-{name}"
        host = {"name": f"MONPLACE-{number}", "ip": "10.255.0.2", "local_interfaces": source_set}
        get_vrf_section(monitor, vrf)["interface_sets"] = [{"name": source_set, "interfaces": name}]
        get_vrf_section(monitor, vrf)["hosts"] = [host]
    intent = Intent(device="r1", monitors=monitors, collectors=collectors, probes=probes)
    return intent, pyavd.get_device_config(structured_config)


@pytest.mark.parametrize("seed", range(12))
def test_we_send_the_lines_that_pyavd_renders(seed):
    intent, pyavd_config = generate_settings(seed)
    (step,) = build_change(
        EOS, EOS.read(KINDS["eos"].build_initial_config("r1", 1).render_config_text()), intent, None
    ).steps

    # The only other lines sent are the access list that stores the marks, and the `exit` of each
    # mode.
    sent_paths = {
        p
        for p in iter_config_paths(parse_config_tree(step))
        if "access-list" not in p[0] and p[-1] != "exit"
    }
    assert sent_paths == set(iter_config_paths(parse_config_tree(pyavd_config)))


@pytest.mark.parametrize("seed", range(12))
def test_we_read_what_pyavd_renders(seed):
    intent, pyavd_config = generate_settings(seed)
    monitoring = EOS.read(pyavd_config).monitoring

    assert {(s.interface, s.direction, s.rate) for s in monitoring.samplers} == {
        (m.interface, m.direction, m.rate) for m in intent.monitors
    }
    assert {
        (collector.address, collector.port, collector.vrf, collector.source)
        for collector in monitoring.collectors
    } == {
        (collector.address, collector.port or 6343, collector.vrf, collector.source)
        for collector in intent.collectors
    }
    assert [(p.target, p.interval_s, p.running) for p in monitoring.probes] == [
        (p.target_address, p.interval_s, True) for p in intent.probes
    ]
