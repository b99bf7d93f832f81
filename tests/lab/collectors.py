"""pmacct's and nfdump's collectors on the management station, and what they have received."""

import json
from dataclasses import dataclass

from tests.lab import wiring
from tests.lab.nodes import wait_until
from tests.lab.routers import HIGH_PRIORITY

PMACCT_PORTS = {"sflow": 6343, "ipfix": 4739}
NFDUMP_PORTS = {"sflow": 6344, "ipfix": 4740}

_FIELDS = "peer_src_ip,in_iface,src_host,dst_host,proto,src_port,dst_port,sampling_rate"
_PMACCT = """
{daemon}_ip: {address}
{daemon}_port: {port}
{daemon}_pipe_size: 8388608
plugins: print
plugin_pipe_size: 16777216
aggregate: {fields}
print_output: json
print_output_file: {output}
print_output_file_append: true
print_refresh_time: 1
"""
_ROUTERS = {wiring.get_loopback_address(router): router for router in wiring.ROUTERS}
_HOSTS = {wiring.get_host_address(host): host for host in wiring.HOSTS}


@dataclass(frozen=True)
class Record:
    """One of pmacct's records of the hosts' traffic. `packets` counts samples."""

    router: str
    interface: str
    pair: tuple[str, str]
    port: int
    mark: int
    rate: int
    packets: int
    line: str

    @property
    def observation_point(self):
        return self.router, self.interface


class Collectors:
    def __init__(self, nodes, directory):
        self._station, self._directory = nodes[wiring.STATION], directory
        self._names = {
            (router, link["ifindex"]): link["ifname"]
            for router in wiring.ROUTERS
            for link in nodes[router].run_json_command("ip -json link")
        }
        self._records = []
        self._read_offsets = {}
        address = wiring.STATION_ADDRESS
        for protocol, daemon in (("sflow", "sfacctd"), ("ipfix", "nfacctd")):
            output, config = directory / f"{daemon}.json", directory / f"{daemon}.conf"
            output.touch()
            self._read_offsets[output] = 0
            values = {"address": address, "port": PMACCT_PORTS[protocol], "fields": _FIELDS}
            config.write_text(_PMACCT.format(daemon=daemon, output=output, **values))
            with (directory / f"{daemon}.log").open("w") as log:
                self._station.spawn(*HIGH_PRIORITY, daemon, "-f", config, stderr=log)
        for protocol, daemon in (("sflow", "sfcapd"), ("ipfix", "nfcapd")):
            files = directory / "nfdump" / daemon
            files.mkdir(parents=True)
            listen = ("-b", address, "-p", NFDUMP_PORTS[protocol])
            self._station.spawn(*HIGH_PRIORITY, daemon, *listen, "-t", 2, "-w", files)
        wait_until(
            lambda: self._station.run_shell("ss -Hlun").count(address) == 4, "the collectors"
        )

    def read_pmacct_records(self, mark):
        """Return the records that pmacct has written so far for source port `mark`."""
        for path, start in self._read_offsets.items():
            with path.open("rb") as file:
                file.seek(start)
                complete_lines, newline, _ = file.read().rpartition(b"\n")
            self._read_offsets[path] += len(complete_lines + newline)
            self._records += filter(
                None, map(self._parse_record, complete_lines.decode().splitlines())
            )
        return [record for record in self._records if record.mark == mark]

    def _parse_record(self, line):
        fields = json.loads(line)
        pair = _HOSTS.get(fields["ip_src"]), _HOSTS.get(fields["ip_dst"])
        if None in pair:
            return None
        router = _ROUTERS[fields["peer_ip_src"]]
        return Record(
            router=router,
            interface=self._names[router, fields["iface_in"]],
            pair=pair,
            port=fields["port_dst"],
            mark=fields["port_src"],
            rate=fields["sampling_rate"],
            packets=fields["packets"],
            line=line,
        )

    def run_nfdump(self, mark, output_format):
        """Return nfdump's output, in `output_format`, for source port `mark`."""
        sources = f"-M {self._directory}/nfdump/sfcapd:nfcapd -R ."
        return self._station.run_shell(
            f"nfdump {sources} -o {output_format} 'proto udp and src port {mark}'"
        )
