"""Small networks, written out as recordings for NAPALM's mock driver and read by the real tasks."""

import json
from ipaddress import ip_interface

from nornir.core import Nornir
from nornir.core.inventory import ConnectionOptions, Host, Hosts, Inventory
from nornir.plugins.runners import SerialRunner

from nornir_monplace.discovery import discover
from nornir_monplace.tasks.gather import gather

INTERVAL_S = 60
PACKET_BYTES = 500


def build_neighbour(system, port, description="", chassis="", parent=""):
    return {
        "remote_system_name": system,
        "remote_port": port,
        "remote_port_description": description,
        "remote_chassis_id": chassis,
        "parent_interface": parent,
    }


def write_recording(directory, recording):
    directory.mkdir(parents=True, exist_ok=True)
    for old in directory.iterdir():
        old.unlink()
    for name, result in recording.items():
        (directory / name).write_text(json.dumps(result))


def build_recorded_host(name, platform, directory, settings=None, hostname=None, **arguments):
    extras = {"optional_args": {"path": str(directory), **arguments}}
    return Host(
        name,
        hostname=hostname,
        platform=platform,
        data={"monplace": settings} if settings else {},
        connection_options={"napalm": ConnectionOptions(platform="mock", extras=extras)},
    )


def build_nornir(hosts, runner=None):
    inventory = Inventory(Hosts({host.name: host for host in hosts}))
    return Nornir(inventory, runner=runner or SerialRunner())


class RecordedDevice:
    """One device. `files` holds its getter results, under the mock driver's file names."""

    def __init__(self, name, platform, config):
        self.name, self.platform = name, platform
        self.settings, self.options = {}, {}
        self.files = {
            "get_facts.1": {"hostname": name, "fqdn": name},
            "get_interfaces.1": {},
            "get_interfaces_ip.1": {},
            "get_lldp_neighbors_detail.1": {},
            "get_interfaces_counters.1": {},
            "get_interfaces_counters.2": {},
        }
        if config is not None:
            self.files["get_config.1"] = {"running": config}

    def add_recorded_port(
        self, name, *addresses, sees=(), rx=None, tx=None, speed=10_000, up=True, mac=""
    ):
        """`sees` is a list of neighbours, or `system:port`. `rx` and `tx` are in Mbit/s."""
        state = {"is_up": up, "is_enabled": True, "speed": speed, "mac_address": mac}
        self.files["get_interfaces.1"][name] = state
        for address in map(ip_interface, addresses):
            families = self.files["get_interfaces_ip.1"].setdefault(name, {})
            family = families.setdefault(f"ipv{address.version}", {})
            family[str(address.ip)] = {"prefix_length": address.network.prefixlen}
        if sees:
            entries = (
                [build_neighbour(*sees.split(":", 1))] if isinstance(sees, str) else list(sees)
            )
            self.files["get_lldp_neighbors_detail.1"][name] = entries
        if rx is not None:
            self.set_recorded_counters(name, rx, tx or 0)
        return self

    def set_recorded_counters(self, name, rx, tx, packets=True):
        for poll in (1, 2):
            reading = self.files[f"get_interfaces_counters.{poll}"][name] = {}
            for side, mbps in (("rx", rx), ("tx", tx)):
                octets = 10**13 + poll * round(mbps * 1e6 / 8 * INTERVAL_S)
                reading[f"{side}_octets"] = octets
                reading[f"{side}_unicast_packets"] = octets // PACKET_BYTES if packets else -1
                reading[f"{side}_multicast_packets"] = 0 if packets else -1
        return self

    def get_counter_reading(self, poll, name):
        return self.files[f"get_interfaces_counters.{poll}"][name]

    def set_interface_settings(self, interface, **settings):
        self.settings.setdefault("interfaces", {})[interface] = settings
        return self

    def remove_getters(self, *getters):
        self.files = {k: v for k, v in self.files.items() if k.partition(".")[0] not in getters}
        return self


class RecordedNetwork:
    def __init__(self, directory):
        self.directory, self.recorded_devices = directory, {}

    def add(self, name, platform="eos", config=None):
        self.recorded_devices[name] = RecordedDevice(name, platform, config)
        return self.recorded_devices[name]

    def build_recorded_nornir(self, runner=None):
        hosts = []
        for device in self.recorded_devices.values():
            directory = self.directory / str(device.name)
            write_recording(directory, device.files)
            hosts.append(
                build_recorded_host(
                    device.name, device.platform, directory, device.settings, **device.options
                )
            )
        return build_nornir(hosts, runner)

    def gather_recorded_snapshot(self):
        return gather(self.build_recorded_nornir(), INTERVAL_S)

    def discover(self):
        return DiscoveredNetwork(discover(self.gather_recorded_snapshot()))


class DiscoveredNetwork:
    """A network, in the terms that tests assert on."""

    def __init__(self, network):
        self.network = network
        self.routers = [router.name for router in network.routers]
        self.links = [link.name for link in network.links if not link.is_edge]
        self.edges = [link.name for link in network.links if link.is_edge]

    def get_link_at_end(self, end):
        (matching_link,) = (
            link for link in self.network.links if end in (str(link.a), str(link.b))
        )
        return matching_link

    def get_rx_tx_mbps(self, end):
        """What enters and what leaves the device at this end."""
        link = self.get_link_at_end(end)
        loads = (link.b_to_a, link.a_to_b) if str(link.a) == end else (link.a_to_b, link.b_to_a)
        return tuple(load and round(load.bps / 1e6, 3) for load in loads)

    def get_finding_locations(self, finding_id):
        """Return the locations of the findings with `finding_id`."""
        return [finding.location for finding in self.network.findings if finding.id == finding_id]

    def get_finding_text(self, finding_id):
        return " ".join(
            str(finding) for finding in self.network.findings if finding.id == finding_id
        )
