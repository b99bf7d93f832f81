"""A platform that another distribution adds, found on `sys.path` by a new process."""

import os
import subprocess
import sys

import pytest

PACKAGE = """
from nornir_monplace.model.config import RoutingConfig
from nornir_monplace.model.limits import SamplingLimits
from nornir_monplace.model.monitoring import Setting
from nornir_monplace.platforms import Platform
from nornir_monplace.platforms.core.settings import SettingKind
from nornir_monplace.platforms.core.streams import Stream
from nornir_monplace.platforms.parsing.detect import Signature
from nornir_monplace.model.monitoring import Collector

def tap(interface, rate, address):
    to = Collector(address=address, port=6343, protocol="sflow")
    return Setting(kind="tap", interface=interface, rate=int(rate), collector=to, owned=True)

PLATFORM = Platform(
    name="toy",
    aliases=("toy_os", "arista"),
    signature=Signature(header="# ToyOS"),
    profiles={"sflow": SamplingLimits(protocol="sflow", min_rate=64, max_rate=64)},
    parse=lambda text: [line.split() for line in text.splitlines()],
    read_routing=lambda lines: RoutingConfig(hostname="r1"),
    read_settings=lambda lines: [tap(*words[1:]) for words in lines if words[:1] == ["tap"]],
    derive_streams=lambda settings, _: [
        Stream(s.interface, "ingress", s.rate, "sflow", (s.collector,), owned=True)
        for s in settings
    ],
    kind_order=(SettingKind("tap"),),
    build_sampling_settings=lambda request: [
        tap(point.interface, point.rate, request.collectors[0].address) for point in request.points
    ],
)
"""
TEMPLATE = "{{ no }}tap {{ it.interface }} {{ it.rate }} {{ it.collector.address }}\n"
FILES = {
    "site/monplace_toy/__init__.py": PACKAGE,
    "site/monplace_toy/templates/toy/tap.j2": TEMPLATE,
    "site/monplace_broken/__init__.py": "import a_module_that_is_missing\n",
    "site/monplace_toy-1.0.dist-info/METADATA": "Name: monplace-toy\nVersion: 1.0\n",
    "site/monplace_toy-1.0.dist-info/entry_points.txt": (
        "[nornir_monplace.platforms]\ntoy = monplace_toy\n"
        "broken = monplace_broken\neos = monplace_toy\n"
    ),
    "mine/toy/tap.j2": TEMPLATE + "save\n",
    "links.csv": "a_device,a_interface,b_device,b_interface,a_to_b_bps,b_to_a_bps\n"
    "r1,p1,r2,p1,4G,1G\nr1,p2,,,1G,4G\nr2,p2,,,4G,1G\n",
    "policy.yaml": "passive: {candidates: edge}\nactive: false\n"
    "collectors: [{address: 192.0.2.10}]\ndevices: {'*': {platform: toy_os}}\n",
    "r1.cfg": "# ToyOS 1.0\ntap p7 128 192.0.2.10\n",
}


@pytest.fixture
def python(tmp_path):
    for name, text in FILES.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    path = os.pathsep.join([str(tmp_path / "site"), *filter(None, sys.path)])

    def run(*arguments):
        return subprocess.run(
            [sys.executable, *arguments],
            cwd=tmp_path,
            env=os.environ | {"PYTHONPATH": path},
            capture_output=True,
            text=True,
            check=False,
        )

    return run


def test_a_plugin_is_planned_rendered_and_read(python):
    def run_monplace(command):
        process = python("-m", "nornir_monplace", *command.split())
        assert process.returncode == 0, process.stderr
        return process.stdout

    run_monplace("plan links.csv --policy policy.yaml -o plan.json")
    assert "tap p2 64 192.0.2.10\n" in run_monplace("render plan.json --host r1")
    assert "192.0.2.10\nsave\n" in run_monplace("render plan.json --host r1 --templates mine")
    output = run_monplace("inspect r1.cfg")
    assert "p7" in output
    assert "128" in output


def test_a_bad_plugin_is_named_and_displaces_nothing(python):
    process = python(
        "-c",
        "from nornir_monplace.platforms import get_platform as get\n"
        "print(get('eos').name, get('arista').name, get('toy').name)\n"
        "get('broken')",
    )
    assert process.stdout == "eos eos toy\n"
    assert "'eos' of the package monplace_toy is left out: another platform has" in process.stderr
    assert "InputError: The platform 'broken'" in process.stderr
    assert "a_module_that_is_missing" in process.stderr.splitlines()[-1]
