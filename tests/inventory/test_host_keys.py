"""Host keys are verified before login, by NAPALM's real drivers against loopback SSH servers."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import paramiko
import pytest

from nornir_monplace import open_inventory
from nornir_monplace.errors import DeviceError
from nornir_monplace.tasks.drivers.host_keys import build_host_key_policy
from nornir_monplace.tasks.drivers.trust_store import IdentityError
from nornir_monplace.tasks.inventory.connection import get_driver
from tests.support.fake_fleet import write_inventory
from tests.support.servers.connections import create_task, start_router, wait_until_closed
from tests.support.servers.ssh import get_host_key

DRIVERS = ["ios", "nxos_ssh", "iosxr", "iosxr_netconf", "junos", "eos"]
OTHER_KEY = paramiko.ECDSAKey.generate()


@pytest.fixture
def known_hosts(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.delenv("SSH_AUTH_SOCK", raising=False)
    (tmp_path / ".ssh").mkdir()
    return tmp_path / ".ssh/known_hosts"


@pytest.fixture
def serve(known_hosts, clock, quick_netmiko):
    with ExitStack() as stack:
        yield lambda driver: stack.enter_context(start_router(driver, clock))


@pytest.fixture
def connect(tmp_path):
    def open_and_close(server, **options):
        if server.device.platform == "eos":
            options["transport"] = "ssh"
        nr = open_inventory(write_inventory(tmp_path, {"r1": server.build_host_entry(**options)}))
        get_driver(create_task(nr))
        nr.close_connections()

    return open_and_close


def format_entry(server, key):
    return f"[127.0.0.1]:{server.port} {key.get_name()} {key.get_base64()}\n"


@pytest.mark.parametrize("driver", DRIVERS)
def test_a_key_is_recorded_on_first_use_and_rejected_once_changed(
    serve, connect, known_hosts, driver
):
    server = serve(driver)
    connect(server)
    assert known_hosts.read_text() == format_entry(server, get_host_key())

    server.host_keys, server.logins = [OTHER_KEY], 0
    with pytest.raises(DeviceError, match=r"host key has changed.*ssh-keygen -R") as raised:
        connect(server)

    assert OTHER_KEY.fingerprint in str(raised.value)
    assert server.logins == 0
    assert known_hosts.read_text() == format_entry(server, get_host_key())
    wait_until_closed(server)


def test_a_reconnect_by_the_iosxr_driver_is_verified(serve, tmp_path):
    server = serve("iosxr")
    nr = open_inventory(write_inventory(tmp_path, {"r1": server.build_host_entry()}))
    driver = get_driver(create_task(nr))
    server.host_keys, server.logins = [OTHER_KEY], 0
    driver.device._xml_agent_alive = False

    with pytest.raises(IdentityError):
        driver.get_interfaces()
    assert server.logins == 0


@pytest.mark.parametrize("setting", ["yes", "ask"])
def test_a_stricter_ssh_config_rejects_an_unknown_key(serve, connect, known_hosts, setting):
    server, config = serve("ios"), known_hosts.with_name("strict")
    config.write_text(f"Host *\n  StrictHostKeyChecking {setting}\n")

    with pytest.raises(DeviceError, match="is unknown"):
        connect(server, ssh_config_file=str(config))
    assert (server.logins, known_hosts.exists()) == (0, False)


@pytest.mark.parametrize("driver", ["ios", "junos", "iosxr_netconf"])
def test_the_inventory_overrides_the_default(serve, connect, known_hosts, driver):
    server = serve(driver)
    with pytest.raises(DeviceError, match="is unknown"):
        connect(server, ssh_strict=True)
    assert server.logins == 0

    known_hosts.write_text(format_entry(server, OTHER_KEY))
    connect(server, ssh_strict=False)
    other_file = known_hosts.with_name("routers")
    other_file.write_text(format_entry(server, get_host_key()))
    connect(server, ssh_strict=True, known_hosts=str(other_file))


@pytest.mark.parametrize("driver", ["ios", "junos", "iosxr_netconf"])
def test_the_key_type_on_file_is_negotiated(serve, connect, known_hosts, driver):
    server, rsa_key = serve(driver), paramiko.RSAKey.generate(1024)
    known_hosts.write_text(format_entry(server, rsa_key))
    with pytest.raises(DeviceError, match="has changed"):
        connect(server)

    server.host_keys.append(rsa_key)
    connect(server)


@pytest.mark.parametrize(
    ("hosts_field", "matches"),
    [
        ("R1.example.net", True),
        ("192.0.2.1,r1.example.net", True),
        ("*.example.net", True),
        pytest.param(paramiko.HostKeys.hash_host("r1.example.net"), True, id="hashed"),
        ("*.example.net,!r?.example.net", False),
        ("[r1.example.net]:830", False),
        ("|1|damaged", False),
    ],
)
def test_host_patterns(known_hosts, hosts_field, matches):
    known_hosts.write_text(f"{hosts_field} {OTHER_KEY.get_name()} {OTHER_KEY.get_base64()} note")
    policy = build_host_key_policy("r1.example.net", {})

    assert bool(policy.find_keys(policy.format_name(22))) == matches


def test_strictness_in_an_included_file(known_hosts):
    known_hosts.with_name("config").write_text("Include conf.d/*\nHost lab*\n  User ops\n")
    known_hosts.with_name("conf.d").mkdir()
    (known_hosts.with_name("conf.d") / "core").write_text("Host core*\n StrictHostKeyChecking=yes")
    options = {"ssh_config_file": "~/.ssh/config"}

    assert not build_host_key_policy("core1", options).accepts_new
    assert build_host_key_policy("lab1", options).accepts_new


def test_parallel_workers_record_each_host_once(known_hosts):
    known_hosts.write_text("# no newline at the end")
    names = [f"r{index % 20}" for index in range(60)]

    with ThreadPoolExecutor(12) as pool:
        list(pool.map(lambda n: build_host_key_policy(n, {}).verify_key(n, OTHER_KEY), names))

    assert len(known_hosts.read_text().splitlines()) == 21
    assert set(paramiko.HostKeys(str(known_hosts))) == set(names)


def test_a_key_that_cannot_be_recorded_is_rejected(serve, connect, known_hosts):
    server = serve("ios")
    known_hosts.write_text("")

    with pytest.raises(DeviceError, match="cannot be recorded"):
        connect(server, known_hosts=str(known_hosts / "under_a_file"))
    assert server.logins == 0


@pytest.mark.parametrize("offer", ["kex", "host key"])
@pytest.mark.parametrize("driver", ["ios", "iosxr", "junos", "linux"])
def test_sha1_only_algorithms_are_named(serve, connect, driver, offer):
    server = serve(driver)
    server.legacy_algorithm = offer

    with pytest.raises(DeviceError, match=r"no SSH algorithm.*SHA-1.*paramiko<5"):
        connect(server)
