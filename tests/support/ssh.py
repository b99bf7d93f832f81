"""An IOS router for NAPALM's real ios driver, answering its getters from a recording.

It shows that the driver's calls and our use of them work. The screens hold only what it parses.
"""

from tests.support.servers.ssh import Device

_INVALID = "        ^\n% Invalid input detected at '^' marker.\n"


class IosDevice(Device):
    """Turns getter results, under the mock driver's file names, back into IOS's screens."""

    platform = "ios"

    def __init__(self, recording):
        self.recording = recording
        self.hostname = recording["get_facts.1"]["hostname"]
        self.commands = []
        # Commands that the account may not run, and those at which the session drops once.
        self.refused, self.drops_at = set(), set()

    def run(self, command):
        self.commands.append(command)
        if command in self.drops_at:
            self.drops_at.remove(command)
            raise EOFError
        if not command or command.startswith("terminal"):
            return ""
        shows = {
            "show version": lambda: [f"{self.hostname} uptime is 5 weeks, 2 hours, 1 minute"],
            "show hosts": lambda: ["Default domain is not set"],
            "show ip interface brief": lambda: ["Interface  IP-Address", "Loopback0  unassigned"],
            "show interfaces": self._show_ios_interfaces,
            "show interface summary": list,
            "show ip interface": self._show_ios_addresses,
            "show ipv6 interface": list,
            "show lldp neighbors detail": self._show_ios_lldp,
            "show snmp mib ifmib ifindex": self._show_if_indexes,
            "show running-config": lambda: [self.recording["get_config.1"]["running"]],
        }
        is_allowed = command in shows and command not in self.refused
        return "".join(f"{line}\n" for line in shows[command]()) if is_allowed else _INVALID

    def _show_ios_interfaces(self):
        # Only the counters getter asks for the summary, and it does so last.
        poll = 2 if "show interface summary" in self.commands else 1
        counters = self.recording[f"get_interfaces_counters.{poll}"]
        for name, state in self.recording["get_interfaces.1"].items():
            status, protocol = ("up", "up") if state["is_up"] else ("administratively down", "down")
            yield f"{name} is {status}, line protocol is {protocol}"
            yield f"  MTU 1500 bytes, BW {state['speed'] * 1000:.0f} Kbit/sec, DLY 10 usec,"
            for side, direction in (("rx", "input"), ("tx", "output")) if name in counters else ():
                packets, octets = (
                    counters[name][f"{side}_{kind}"] for kind in ("unicast_packets", "octets")
                )
                yield f"     {packets} packets {direction}, {octets} bytes"

    def _show_if_indexes(self):
        for index, name in enumerate(self.recording["get_interfaces.1"], 1):
            yield f"{name}: Ifindex = {index}"

    def _show_ios_addresses(self):
        for name, families in self.recording["get_interfaces_ip.1"].items():
            yield f"{name} is up, line protocol is up"
            for address, details in families["ipv4"].items():
                yield f"  Internet address is {address}/{details['prefix_length']}"

    def _show_ios_lldp(self):
        for name, entries in self.recording["get_lldp_neighbors_detail.1"].items():
            for entry in entries:
                yield "-" * 48
                yield f"Local Intf: {name.replace('TenGigabitEthernet', 'Te')}"
                yield f"Chassis id: {entry['remote_chassis_id']}"
                yield f"Port id: {entry['remote_port']}"
                yield f"Port Description: {entry['remote_port_description'] or 'not advertised'}"
                yield f"System Name: {entry['remote_system_name']}"
                yield from ("System Capabilities: B,R", "Enabled Capabilities: R")
