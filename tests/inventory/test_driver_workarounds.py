"""Timeouts, large replies and retries in NAPALM's real drivers, against loopback SSH servers."""

import threading
from contextlib import ExitStack

import pytest

from nornir_monplace import gather, open_inventory, push
from nornir_monplace.errors import DeviceError
from nornir_monplace.model.snapshot import Device
from nornir_monplace.tasks.diagnose import read_probes
from nornir_monplace.tasks.drivers.registry import create_adapter
from nornir_monplace.tasks.inventory.connection import close_driver, get_driver
from nornir_monplace.tasks.route_tables import read_table
from tests.support import eapi
from tests.support.example_data import build_recording
from tests.support.fake_configs import KINDS
from tests.support.fake_fleet import build_fleet_plan, build_planned_device, write_inventory
from tests.support.networks import build_test_network
from tests.support.probing import assign_addresses, make_probe_plan
from tests.support.servers.cisco import StaleSession
from tests.support.servers.connections import create_task, start_router, wait_until_closed


@pytest.fixture
def serve(tmp_path, clock, quick_netmiko):
    with ExitStack() as stack:

        def start_server(driver, **options):
            server = stack.enter_context(start_router(driver, clock))
            nr = open_inventory(
                write_inventory(tmp_path, {"r1": server.build_host_entry(**options)})
            )
            stack.callback(close_driver, nr.inventory.hosts["r1"])
            return server, create_task(nr)

        yield start_server


def test_a_junos_session_that_hangs_is_closed(serve):
    server, task = serve("junos", timeout=1)
    driver, released = get_driver(task), threading.Event()
    server.device.on_command = lambda _: released.wait(30)

    with pytest.raises(Exception, match="Timeout"):
        driver.get_config(retrieve="running")
    close_driver(task.host)

    wait_until_closed(server)
    released.set()


def test_a_session_that_times_out_after_login_is_closed(serve, monkeypatch):
    server, task = serve("iosxr")

    def time_out(_):
        raise TimeoutError

    monkeypatch.setattr("napalm.pyIOSXR.IOSXR._enter_xml_mode", time_out)
    with pytest.raises(DeviceError, match="did not answer in time"):
        get_driver(task)

    assert server.logins == 1
    wait_until_closed(server)


def test_junos_parses_a_config_of_over_10_mb(serve, monkeypatch):
    server, task = serve("junos", timeout=60)
    config = "192.0.2.0/24;\n" * 750_000
    server.device.state.running.render_config_text = lambda: config
    # ncclient searches all that it has received after each read.
    monkeypatch.setattr("ncclient.transport.ssh.BUF_SIZE", 2**21)

    assert get_driver(task).get_config(retrieve="running")["running"].strip() == config.strip()


def test_iosxr_parses_a_config_of_over_10_mb(serve):
    _, task = serve("iosxr")
    driver, config = get_driver(task), "  192.0.2.0/24,\n" * 700_000
    reply = f"<Response><CLI><Configuration>{config}</Configuration></CLI></Response>"
    driver.device._send_command = lambda *_, **__: reply

    assert driver.get_config(retrieve="running")["running"] == config.strip()


def test_eos_over_ssh_takes_the_timeout(serve):
    _, task = serve("eos", timeout=120, transport="ssh")

    assert get_driver(task).device.read_timeout_override == 120


def test_eos_over_ssh_returns_to_the_default_vrf(serve):
    server, task = serve("eos", transport="ssh")
    adapter = create_adapter(get_driver(task))

    for vrf in ("red", ""):
        assert "success" in adapter.call_getter("ping", destination="192.0.2.1", vrf=vrf)

    assert server.device.ping_vrfs == ["red", "default"]


def test_iosxr_never_commits_the_merged_config(serve, tmp_path):
    server, task = serve("iosxr")
    device, kind = server.device, KINDS["asr9k"]
    rates = {kind.ports[0]: kind.rates[2]}
    planned = build_planned_device(
        kind.platform, kind.profile, device.state.running.render_config_text(), 1
    )
    plan = build_fleet_plan({"r1": planned}, {"r1": rates}, {})

    def reject_first_commit(command):
        if command == "Commit" and device.commands.count("Commit") == 1:
            raise StaleSession("One or more commits have occurred from other sessions")

    device.on_command = reject_first_commit
    for _ in range(2):
        task.nornir.data.reset_failed_hosts()
        push(task.nornir, plan, commit=True, journal=tmp_path / "journal.json")

    assert not [c for c in device.commands if "configuration merge" in c or "hostname" in c]
    assert device.state.running.get_sampled_ports() == rates
    assert device.state.is_clean


def test_a_paged_iosxr_reply_names_the_setting(serve):
    server, task = serve("iosxr")
    server.device.answer = lambda *_: '<Response IteratorID="1"><CLI/></Response>'

    reason = read_table(task, Device(name="r1", platform="iosxr"))

    assert "`xml agent tty iteration off`" in reason


def test_a_command_that_is_not_authorized_is_named(serve):
    server, task = serve("ios")
    server.device.invalid = "Command authorization failed.\n"

    reason = read_table(task, Device(name="r1", platform="ios"))

    assert "not authorized to run `show ip route" in reason


def test_diagnose_reconnects_after_a_timeout(serve):
    server, task = serve("eos", transport="ssh")
    plan = make_probe_plan(
        assign_addresses(build_test_network([("r1", "b"), ("b", "c"), ("c", "r1")]), "eos"),
        installed=["r1"],
    )

    def time_out(**_):
        raise TimeoutError

    get_driver(task).ping = time_out
    readings = read_probes(task, plan, traceroute=False, stored=False).result

    assert len(server.sessions) == 2
    assert readings.results
    assert all(result.ok for result in readings.results)


def test_gather_stops_between_the_polls(tmp_path):
    stop = threading.Event()
    with eapi.EapiServer(eapi.EosDevice(build_recording("ar1"))) as server:
        nr = open_inventory(write_inventory(tmp_path, {"r1": server.build_host_entry()}))
        with pytest.raises(DeviceError, match="Stopped"):
            gather(nr, 60, lambda message: "Waiting" in message and stop.set(), stop=stop)
    assert not nr.inventory.hosts["r1"].connections
