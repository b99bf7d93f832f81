"""The real nornir-netbox and nornir-nautobot plugins, against a loopback API."""

import socket

import pytest
import yaml

from nornir_monplace import InputError, gather, open_inventory, with_sites
from nornir_monplace.tasks.inventory.settings import get_host_settings
from tests.support import ssh
from tests.support.example_data import build_recording
from tests.support.servers.api import TOKEN, serve_device_api
from tests.support.servers.ssh import PASSWORD, USERNAME, SshServer

CONTEXT = {"ntp": ["192.0.2.7"], "monplace": {"tier": 2, "collectors": [{"address": "192.0.2.9"}]}}
LOOPBACK = {"id": 1, "address": "127.0.0.1/8"}


@pytest.fixture(autouse=True)
def login(monkeypatch):
    monkeypatch.setenv("NORNIR_USERNAME", USERNAME)
    monkeypatch.setenv("NORNIR_PASSWORD", PASSWORD)
    monkeypatch.setenv("no_proxy", "127.0.0.1")


@pytest.fixture
def router(quick_netmiko):
    with SshServer(ssh.IosDevice(build_recording("ar7"))) as server:
        yield server


def build_netbox_device(name, platform="Cisco IOS-XE 17.9", site="ams", context=None):
    return {
        "id": 1,
        "name": name,
        "platform": platform and {"id": 3, "name": platform, "slug": "platform-3"},
        "site": {"id": site, "name": site.upper(), "slug": site},
        "location": {"id": 9, "name": "Hall 1", "slug": "hall-1"},
        "role": {"id": 1, "name": "Router", "slug": "router"},
        "primary_ip": LOOPBACK,
        "custom_fields": {"pop": "west"},
        "config_context": context or {},
    }


def build_nautobot_device(name, /, location=("1", "AMS", "ams_eu"), context=None, **platform):
    return {
        "id": f"uuid-{name}",
        "name": name,
        "platform": {"id": "3", "name": "Edge OS", "network_driver": "cisco_xe"} | platform,
        "location": dict(zip(("id", "name", "natural_slug"), location, strict=True)),
        "primary_ip4": LOOPBACK,
        "primary_ip6": None,
        "custom_fields": {"pop": "west"},
        "config_context": context or {},
    }


def write_config(directory, plugin, **options):
    inventory = {"plugin": plugin, "options": options}
    (directory / "config.yaml").write_text(yaml.safe_dump({"inventory": inventory}))
    return directory / "config.yaml"


def load_netbox_inventory(directory, devices, token=TOKEN):
    with serve_device_api(devices) as url:
        return open_inventory(
            write_config(directory, "NetBoxInventory2", nb_url=url, nb_token=token)
        )


def load_nautobot_inventory(directory, devices, token=TOKEN, **options):
    with serve_device_api(devices, context_on_request=True) as url:
        options |= {"nautobot_url": url, "nautobot_token": token}
        return open_inventory(write_config(directory, "NautobotInventory", **options))


def summarise_devices(snapshot):
    return {d.name: (d.status, d.platform, d.settings.site) for d in snapshot.devices}


def test_unmodified_netbox_inventory_is_gathered(tmp_path, router):
    defaults = {"port": router.port, "data": {"monplace": {"tier": 1, "profile": "router"}}}
    (tmp_path / "defaults.yaml").write_text(yaml.safe_dump(defaults))
    devices = [
        build_netbox_device("a", context=CONTEXT),
        build_netbox_device(
            "b", "Our image", "fra", {"monplace": {"platform": "IOS", "site": "own"}}
        ),
        build_netbox_device("firewall", "Cisco ASA 9.18", "fra"),
        build_netbox_device("panel", None),
    ]
    nr = load_netbox_inventory(tmp_path, devices)

    snapshot = gather(nr, 0)

    assert summarise_devices(snapshot) == {
        "a": ("ok", "ios", "ams"),
        "b": ("ok", "ios", "own"),
        "firewall": ("failed", None, "fra"),
        "panel": ("failed", None, "ams"),
    }
    settings = snapshot.get_device("a").settings
    assert (settings.tier, settings.profile) == (2, "router")
    assert settings.collectors[0].address == "192.0.2.9"
    assert {device.settings.site for device in with_sites(snapshot, nr, "pop").devices} == {"west"}


@pytest.mark.parametrize("as_dict", [True, False])
def test_unmodified_nautobot_inventory_is_gathered(tmp_path, router, as_dict):
    reach = {"napalm_args": {"port": router.port}}
    devices = [
        build_nautobot_device("a", context=CONTEXT, **reach),
        build_nautobot_device(
            "b", ("2", "Hall", "hall_ams"), network_driver="", name="IOS", **reach
        ),
        build_nautobot_device(
            "c", ("3", "Hall", "hall_fra"), network_driver="frr", napalm_driver="ios", **reach
        ),
    ]
    filters = {"status": "Active"}
    nr = load_nautobot_inventory(
        tmp_path, devices, pynautobot_dict=as_dict, filter_parameters=filters
    )

    snapshot = gather(nr, 0)

    assert summarise_devices(snapshot) == {
        "a": ("ok", "ios", "AMS"),
        "b": ("ok", "ios", "hall_ams"),
        "c": ("ok", "ios", "hall_fra"),
    }
    assert snapshot.get_device("a").settings.tier == 2
    assert {device.settings.site for device in with_sites(snapshot, nr, "pop").devices} == {"west"}


def test_nautobots_address_and_token_may_come_from_the_environment(tmp_path, monkeypatch):
    with serve_device_api(
        [build_nautobot_device("a", context=CONTEXT)], context_on_request=True
    ) as url:
        monkeypatch.setenv("NAUTOBOT_URL", url)
        monkeypatch.setenv("NAUTOBOT_TOKEN", TOKEN)
        nr = open_inventory(write_config(tmp_path, "NautobotInventory"))

    assert get_host_settings(nr.inventory.hosts["a"]).tier == 2


@pytest.mark.parametrize(
    ("opened", "device"),
    [
        (load_netbox_inventory, build_netbox_device),
        (load_nautobot_inventory, build_nautobot_device),
    ],
)
def test_errors_name_their_location_and_omit_the_token(tmp_path, opened, device):
    with pytest.raises(InputError, match=r"host a.*config context.*Did you mean 'tier'"):
        opened(tmp_path, [device("a", context={"monplace": {"teir": 1}})])
    with pytest.raises(InputError, match=r"rejected the token \(HTTP 403\).*_token") as refused:
        opened(tmp_path, [device("a")], token="wrong-secret")
    assert "secret" not in str(refused.value)


@pytest.mark.parametrize("service", ["netbox", "nautobot"])
def test_devices_with_one_name_are_all_loaded(tmp_path, service):
    sites = [("core1", "ams"), ("core1", "fra"), ("core2", "ams"), ("pdu", "ams"), ("pdu", "ams")]
    devices = [
        (
            build_netbox_device(n, site=s)
            if service == "netbox"
            else build_nautobot_device(n, (s, s, s))
        )
        | {"id": index}
        for index, (n, s) in enumerate(sites)
    ]
    devices[1] |= {"primary_ip": None, "primary_ip4": None}

    hosts = (load_netbox_inventory if service == "netbox" else load_nautobot_inventory)(
        tmp_path, devices
    ).inventory.hosts

    assert list(hosts) == ["core1.ams", "core1.fra", "core2", "pdu.ams.3", "pdu.ams.4"]
    assert (hosts["core1.ams"].hostname, hosts["core1.fra"].hostname) == ("127.0.0.1", "core1")


def test_a_misspelt_netbox_option_is_rejected(tmp_path):
    with (
        serve_device_api([]) as url,
        pytest.raises(InputError, match="Did you mean 'filter_parameters'"),
    ):
        open_inventory(write_config(tmp_path, "NetBoxInventory2", nb_url=url, filter_parameter={}))


def test_nautobot_hosts_get_the_defaults_file(tmp_path):
    defaults = {"connection_options": {"napalm": {"extras": {"timeout": 300}}}}
    (tmp_path / "defaults.yaml").write_text(yaml.safe_dump(defaults))

    host = load_nautobot_inventory(tmp_path, [build_nautobot_device("a")]).inventory.hosts["a"]

    assert host.get_connection_parameters("napalm").extras == {"timeout": 300}


@pytest.mark.parametrize(
    ("plugin", "prefix"), [("NetBoxInventory2", "nb"), ("NautobotInventory", "nautobot")]
)
def test_an_api_that_does_not_answer_times_out(tmp_path, monkeypatch, plugin, prefix):
    monkeypatch.setattr("nornir_monplace.tasks.inventory.api_plugins.API_TIMEOUT_S", 0.2)
    with socket.create_server(("127.0.0.1", 0)) as listener:
        url = f"http://127.0.0.1:{listener.getsockname()[1]}"
        path = write_config(tmp_path, plugin, **{f"{prefix}_url": url, f"{prefix}_token": TOKEN})
        with pytest.raises(InputError, match="did not answer within"):
            open_inventory(path)


def test_a_filter_that_nautobot_refuses_is_bad_input(tmp_path, capsys):
    with pytest.raises(InputError, match=r"HTTP 400.*filter_parameters"):
        load_nautobot_inventory(tmp_path, [], filter_parameters={"colour": "red"})
    assert capsys.readouterr().out == ""
