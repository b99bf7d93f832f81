"""A loopback eAPI server for NAPALM's real eos driver.

It shows that the driver's calls and our use of them work, not that EOS accepts a syntax.
Subclass `EosDevice` and extend `run` to teach it more commands.
"""

import base64
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

USERNAME, PASSWORD = "monplace", "eapi-login-secret"


class EapiCommandError(Exception):
    """A command that the device rejects: JSON-RPC error 1002."""


class EosDevice:
    """Answers `show` commands from a recording: getter results under the mock driver's file names.

    The counters move to the second reading once `get_interfaces_counters` has had the first.
    """

    def __init__(self, recording=None, config=None):
        self.recording = recording or {}
        recorded = self.recording.get("get_config.1", {}).get("running", "hostname eos\n")
        self.config = recorded if config is None else config
        self.commands = []
        self._polls = 0

    def run_all(self, commands, encoding):
        """One request's replies. Override it to keep state, such as a mode, for one request."""
        # Several getters send `show interfaces`; the counter polls come after the config.
        if commands[-1] == "show interfaces" and "show running-config" in self.commands:
            self._polls += 1
        for command in commands:
            self.commands.append(command)
            yield self.run(command, encoding)

    def run(self, command, encoding):
        """Return the reply to `command`: a dict or `{"output": text}`, or raise
        EapiCommandError.
        """
        shows = {
            "enable": dict,
            "show version": self._show_version,
            "show hostname": self._show_hostname,
            "show interfaces": self._show_eos_interfaces,
            "show ip interface": self._show_ip_interfaces,
            "show ipv6 interface": lambda: {"interfaces": {}},
            "show lldp neighbors": lambda: {"lldpNeighbors": []},
            "show lldp neighbors detail": self._show_eos_lldp,
            "show running-config": lambda: {"output": self.config},
        }
        if command not in shows:
            raise EapiCommandError(f"Invalid input (at token 0: {command!r})")
        return shows[command]()

    def _show_version(self):
        return {
            "version": "4.31.2F",
            "internalVersion": "4.31.2F-35442176.4312F",
            "modelName": "DCS-7280SR3-48YC8",
            "serialNumber": "FAKE0000001",
            "bootupTimestamp": 1_700_000_000.0,
        }

    def _show_hostname(self):
        facts = self.recording.get("get_facts.1", {})
        return {"hostname": facts.get("hostname", "eos"), "fqdn": facts.get("fqdn", "eos")}

    def _show_eos_interfaces(self):
        poll = 2 if self._polls > 1 else 1
        counters = self.recording.get(f"get_interfaces_counters.{poll}", {})
        return {
            "interfaces": {
                name: _build_interface_reply(name, state, counters.get(name, {}))
                for name, state in self.recording.get("get_interfaces.1", {}).items()
            }
        }

    def _show_ip_interfaces(self):
        return {
            "interfaces": {
                name: {"interfaceAddress": {"primaryIp": {"address": ip, "maskLen": length}}}
                for name, families in self.recording.get("get_interfaces_ip.1", {}).items()
                for ip, details in families.get("ipv4", {}).items()
                for length in details.values()
            }
        }

    def _show_eos_lldp(self):
        table = self.recording.get("get_lldp_neighbors_detail.1", {})
        return {
            "lldpNeighbors": {
                name: {"lldpNeighborInfo": [_build_neighbour_reply(entry) for entry in entries]}
                for name, entries in table.items()
            }
        }


def _build_interface_reply(name, state, counters):
    reply = {
        "lineProtocolStatus": "up" if state["is_up"] else "down",
        "interfaceStatus": "connected" if state["is_enabled"] else "disabled",
        "hardware": "subinterface" if "." in name else "ethernet",
        "description": state["description"],
        "mtu": state["mtu"],
        "bandwidth": int(state["speed"] * 1e6),
        "physicalAddress": state["mac_address"].lower(),
    }
    names = {
        "octets": "Octets",
        "unicast_packets": "UcastPkts",
        "multicast_packets": "MulticastPkts",
        "broadcast_packets": "BroadcastPkts",
    }
    if counters.get("rx_octets", -1) >= 0:
        reply["interfaceCounters"] = {
            eos_direction + eos_name: counters[f"{side}_{napalm_name}"]
            for side, eos_direction in (("rx", "in"), ("tx", "out"))
            for napalm_name, eos_name in names.items()
        }
    return reply


def _build_neighbour_reply(entry):
    return {
        "systemName": entry["remote_system_name"],
        "systemDescription": entry["remote_system_description"],
        "chassisIdType": "macAddress",
        "chassisId": entry["remote_chassis_id"],
        "systemCapabilities": {"router": True},
        "neighborInterfaceInfo": {
            "interfaceId": f'"{entry["remote_port"]}"',
            "interfaceDescription": entry["remote_port_description"],
        },
    }


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        request = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        login = base64.b64encode(f"{USERNAME}:{PASSWORD}".encode()).decode()
        if self.headers.get("Authorization") != f"Basic {login}":
            self._send(401, "Unable to authenticate user: Bad username/password combination")
            return
        with self.server.lock:
            answer = self._run_commands(request["params"])
        self._send(200, json.dumps({"jsonrpc": "2.0", "id": request["id"], **answer}))

    def _run_commands(self, params):
        raw_commands = (c["cmd"] if isinstance(c, dict) else c for c in params["cmds"])
        commands = [" ".join(command.split()) for command in raw_commands]
        encoding = params.get("format", "json")
        replies = []
        try:
            for reply in self.server.device.run_all(commands, encoding):
                replies.append({"output": "", **reply} if encoding == "text" else reply)
        except EapiCommandError as refusal:
            failed = len(replies)
            message = f"CLI command {failed + 1} of {len(commands)} '{commands[failed]}' failed"
            data = [*replies, {"errors": [str(refusal)]}]
            return {"error": {"code": 1002, "message": f"{message}: invalid command", "data": data}}
        return {"result": replies}

    def _send(self, status, text):
        self.send_response(status)
        self.send_header("Content-Length", str(len(text.encode())))
        self.end_headers()
        self.wfile.write(text.encode())

    def log_message(self, *_):
        pass


class EapiServer(ThreadingHTTPServer):
    """`with EapiServer(EosDevice()) as server:` serves on a free loopback port."""

    def __init__(self, device):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.device = device
        self.lock = threading.Lock()
        self.port = self.server_address[1]

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def build_host_entry(self):
        """This server as an entry of Nornir's hosts file."""
        return {
            "hostname": "127.0.0.1",
            "port": self.port,
            "platform": "eos",
            "username": USERNAME,
            "password": PASSWORD,
            "connection_options": {"napalm": {"extras": {"optional_args": {"transport": "http"}}}},
        }
