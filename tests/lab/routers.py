"""Sets up the routers, the hosts and the management station."""

from nornir_monplace.resources import get_template_root
from tests.lab import wiring
from tests.lab.nodes import connect_nodes

USER = "lab"
# Command prefix that keeps OSPF hellos and packet pacing on schedule under CPU load.
HIGH_PRIORITY = ("nice", "-n", "-5")

# Mount a copy of /etc and empty state directories, so that a router's writes stay in its namespace.
_PRIVATE_FILES = f"""
mount -t tmpfs tmpfs /run
cp -a /etc /run/etc
mount --bind /run/etc /etc
for directory in /var/tmp /var/log /usr/local/sbin; do mount -t tmpfs tmpfs $directory; done
rm -rf /etc/frr /etc/monplace /etc/pmacct /etc/lldpd.*
mkdir -p /run/sshd /run/lldpd /etc/monplace
install -d -o frr -g frr /run/frr /etc/frr
echo '{USER}:*:0:0::/run:/bin/sh' >>/etc/passwd
"""
_NO_IPV6 = "sysctl -qew net.ipv6.conf.all.disable_ipv6=1 net.ipv6.conf.default.disable_ipv6=1"
# Hash policy 1 would reuse the sending socket's hash, which crosses a veth with the packet.
# The source port is left out of the hash, so that a flow keeps its path under each mark.
_FORWARDING = """
sysctl -qw net.ipv4.ip_forward=1 net.ipv4.fib_multipath_hash_policy=3 \
    net.ipv4.fib_multipath_hash_fields=0x27 \
    net.ipv4.conf.all.rp_filter=0 net.ipv4.conf.default.rp_filter=0
"""
_SSHD = """
ListenAddress {address}
HostKey /run/host_key
AuthorizedKeysFile /run/authorized_keys
AllowUsers {user}
PasswordAuthentication no
KbdInteractiveAuthentication no
StrictModes no
SetEnv PATH=/usr/local/sbin:/usr/sbin:/usr/bin:/sbin:/bin
"""
_BGP_START = """router bgp {}
 no bgp ebgp-requires-policy
 no bgp network import-check
 neighbor PEERS peer-group
 neighbor PEERS remote-as external
 neighbor PEERS timers connect 1
"""
# r5 announces one aggregate. r8 makes the direct link to r5 less preferred in both directions.
_BGP = {
    "r5": _BGP_START.format(65005)
    + """ neighbor 10.0.57.2 peer-group PEERS
 neighbor 10.0.58.2 peer-group PEERS
 address-family ipv4 unicast
  network 10.0.0.0/8
""",
    "r7": _BGP_START.format(65007)
    + """ neighbor 10.0.57.1 peer-group PEERS
 neighbor eth8 interface peer-group PEERS
 address-family ipv4 unicast
  network 10.255.0.7/32
""",
    "r8": """route-map LESS permit 10
 set local-preference 50
route-map LONGER permit 10
 set as-path prepend 65008 65008
"""
    + _BGP_START.format(65008)
    + """ neighbor 10.0.58.1 peer-group PEERS
 neighbor eth7 interface peer-group PEERS
 address-family ipv4 unicast
  network 10.255.0.8/32
  network 10.8.0.0/24
  neighbor 10.0.58.1 route-map LESS in
  neighbor 10.0.58.1 route-map LONGER out
""",
}


def wire_nodes(nodes):
    station = nodes[wiring.STATION]
    for name, node in nodes.items():
        node.run_shell(_NO_IPV6 + (_FORWARDING if name in wiring.ROUTERS else ""))
    station.run_shell("ip link add lan type bridge")
    _assign_address(station, "lan", f"{wiring.STATION_ADDRESS}/24")
    for name in wiring.ROUTERS:
        connect_nodes(station, name, nodes[name], "eth0")
        station.run_shell(f"ip link set {name} master lan up")
        _assign_address(nodes[name], "eth0", f"{wiring.get_management_address(name)}/24")
        _assign_address(nodes[name], "lo", f"{wiring.get_loopback_address(name)}/32")
    for cable in wiring.CABLES:
        (a, a_port), (b, b_port) = cable.ends
        connect_nodes(nodes[a], a_port, nodes[b], b_port)
        for name, port in cable.ends:
            if cable == wiring.UNNUMBERED:
                nodes[name].run_shell(f"sysctl -qw net.ipv6.conf.{port}.disable_ipv6=0")
                nodes[name].run_shell(f"ip link set {port} up")
            else:
                _assign_address(nodes[name], port, f"{cable.get_address(name)}/30")
    for name in wiring.HOSTS:
        host, router = nodes[name], nodes[wiring.get_attached_router(name)]
        connect_nodes(router, wiring.EDGE_PORT, host, "eth0")
        _assign_address(router, wiring.EDGE_PORT, f"{wiring.get_host_gateway(name)}/24")
        _assign_address(host, "eth0", f"{wiring.get_host_address(name)}/24")
        host.run_shell(f"ip route add 10.0.0.0/8 via {wiring.get_host_gateway(name)}")
        # Drop the test traffic at the receiving host, so that it generates no ICMP errors.
        host.run_shell(
            "nft 'add table ip sink; add chain ip sink in { type filter hook input priority 0; };"
            "add rule ip sink in meta l4proto udp drop'"
        )


def _assign_address(node, port, address):
    node.run_shell(f"ip address add {address} dev {port}; ip link set {port} up")


def start_router(node, host_key, authorized_key):
    address = wiring.get_management_address(node.name)
    node.run_shell(_PRIVATE_FILES)
    files = {
        "/etc/frr/frr.conf": render_frr_config(node.name),
        "/etc/frr/vtysh.conf": "service integrated-vtysh-config\n",
        "/etc/lldpd.conf": "configure lldp portidsubtype ifname\nconfigure lldp tx-interval 2\n"
        "configure lldp tx-hold 100\n",
        "/etc/monplace/blackbox.yml": "modules:\n  operators_own:\n    prober: icmp\n",
        "/usr/local/sbin/monplace-host": (get_template_root() / "linux/monplace-host").read_text(),
        "/run/host_key": host_key,
        "/run/authorized_keys": authorized_key,
        "/run/sshd_config": _SSHD.format(address=address, user=USER),
    }
    for path, text in files.items():
        node.write_node_file(path, text)
    priority_prefix, in_ospf = " ".join(HIGH_PRIORITY), node.name in wiring.OSPF_ROUTERS
    daemons = ["zebra", "staticd", *["ospfd"] * in_ospf, *["bgpd"] * (node.name in _BGP)]
    node.run_shell(
        f"""
        chmod 600 /run/host_key; chmod 755 /usr/local/sbin/monplace-host
        for daemon in {" ".join(daemons)}; do {priority_prefix} /usr/lib/frr/$daemon -d -P 0; done
        vtysh -b
        {"lldpd -I 'eth*,!eth0'" if in_ospf else ""}
        {priority_prefix} /usr/sbin/sshd -f /run/sshd_config
        """
    )
    node.spawn(
        *HIGH_PRIORITY,
        "prometheus-blackbox-exporter",
        "--config.file=/etc/monplace/blackbox.yml",
        f"--web.listen-address={address}:{wiring.BLACKBOX_PORT}",
    )


def render_frr_config(router):
    lines = [f"hostname {router}"]
    owner, host, next_hop = wiring.STATIC_ROUTE
    if router == owner:
        lines.append(f"ip route {wiring.get_host_subnet(host)} {next_hop}")
    if router in wiring.OSPF_ROUTERS:
        lines += _render_ospf_lines(router)
    return "".join(f"{line}\n" for line in lines) + _BGP.get(router, "")


def _render_ospf_lines(router):
    lines = []
    for cable in wiring.OSPF_CABLES:
        for (name, port), port_lines in zip(
            cable.ends, (cable.a_lines, cable.b_lines), strict=True
        ):
            if name == router:
                lines += [
                    f"interface {port}",
                    " ip ospf network point-to-point",
                    " ip ospf hello-interval 1",
                    " ip ospf dead-interval 4",
                    " ip ospf retransmit-interval 1",
                    *(f" {line}" for line in port_lines),
                ]
    bgp_ports = [port for cable in wiring.BGP_CABLES for name, port in cable.ends if name == router]
    for port in bgp_ports + [wiring.EDGE_PORT] * (f"h{router[1]}" in wiring.HOSTS):
        lines += [f"interface {port}", " ip ospf passive"]
    lines += [
        "router ospf",
        f" ospf router-id {wiring.get_loopback_address(router)}",
        " timers throttle spf 0 50 200",
        " timers throttle lsa all 0",
        " timers lsa min-arrival 0",
        # This prefix covers every subnet except the management LAN.
        " network 10.0.0.0/12 area 0",
        " network 10.255.0.0/24 area 0",
        *[" redistribute bgp"] * bool(bgp_ports),
    ]
    return lines
