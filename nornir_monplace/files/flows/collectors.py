"""Each flow collector's names for the fields of a record."""

from collections.abc import Mapping

from nornir_monplace.model.flows import Tool

REQUIRED_FIELDS = ("exporter", "packets", "bytes")
ADDRESS_FIELDS = ("bgp_next_hop", "next_hop", "destination", "source")

# Each field's names in the tool's JSON and CSV, across versions. CSV headers match in any case.
FIELD_NAMES: Mapping[Tool, Mapping[str, tuple[str, ...]]] = {
    "pmacct": {
        "exporter": ("peer_ip_src", "peer_src_ip"),
        "packets": ("packets",),
        "bytes": ("bytes",),
        "input": ("iface_in", "in_iface"),
        "output": ("iface_out", "out_iface"),
        "direction": ("sampling_direction",),
        "rate": ("sampling_rate",),
        "bgp_next_hop": ("peer_ip_dst", "peer_dst_ip"),
        "destination": ("ip_dst", "dst_ip"),
        "source": ("ip_src", "src_ip"),
        "first": ("timestamp_start",),
        "last": ("timestamp_end",),
        "earliest": ("timestamp_min",),
        "latest": ("timestamp_max",),
        "received": ("timestamp_arrival",),
        "exported": ("timestamp_export",),
        "bin": ("stamp_inserted",),
    },
    "nfdump": {
        "exporter": ("ip4_router", "ip6_router", "ra", "routerIP"),
        "packets": ("in_packets", "ipkt", "inPackets", "packets"),
        "bytes": ("in_bytes", "ibyt", "inBytes", "bytes"),
        "reverse_packets": ("out_packets", "opkt", "outPackets"),
        "input": ("input_snmp", "in", "input"),
        "output": ("output_snmp", "out", "output"),
        "direction": ("direction", "dir"),
        "sampled": ("sampled",),
        "source_id": ("export_sysid", "exid", "exporterID"),
        "bgp_next_hop": ("bgp4_next_hop", "bgp6_next_hop", "nhb", "bgpNextIP"),
        "next_hop": ("ip4_next_hop", "ip6_next_hop", "nh", "nextIP"),
        "destination": ("dst4_addr", "dst6_addr", "da", "dstAddr"),
        "source": ("src4_addr", "src6_addr", "sa", "srcAddr"),
        "first": ("first", "t_first", "ts", "firstSeen"),
        "last": ("last", "t_last", "te", "lastSeen"),
        "received": ("received", "t_received", "tr"),
    },
    # The field names of goflow2 version 2, then those of version 1.
    "goflow2": {
        "exporter": ("sampler_address", "SamplerAddress"),
        "packets": ("packets", "Packets"),
        "bytes": ("bytes", "Bytes"),
        "input": ("in_if", "InIf"),
        "output": ("out_if", "OutIf"),
        "direction": ("flow_direction", "FlowDirection"),
        "rate": ("sampling_rate", "SamplingRate"),
        "bgp_next_hop": ("bgp_next_hop", "BgpNextHop"),
        "next_hop": ("next_hop", "NextHop"),
        "destination": ("dst_addr", "DstAddr"),
        "source": ("src_addr", "SrcAddr"),
        "first": ("time_flow_start_ns", "TimeFlowStart"),
        "last": ("time_flow_end_ns", "TimeFlowEnd"),
        "received": ("time_received_ns", "TimeReceived"),
    },
    # The keys of `-j`, which are also the fields of `-L`. Each sample is one packet.
    "sflowtool": {
        "exporter": ("agent",),
        "bytes": ("sampledPacketSize",),
        "input": ("inputPort",),
        "output": ("outputPort",),
        "rate": ("meanSkipCount",),
        "bgp_next_hop": ("bgp_nexthop",),
        "next_hop": ("nextHop",),
        "destination": ("dstIP", "dstIP6"),
        "source": ("srcIP", "srcIP6"),
        "received": ("unixSecondsUTC",),
    },
    # The columns of Akvorado's `flows` table, which has interface names and no ifIndex.
    "akvorado": {
        "exporter": ("ExporterAddress",),
        "packets": ("Packets",),
        "bytes": ("Bytes",),
        "input_name": ("InIfName",),
        "output_name": ("OutIfName",),
        "direction": ("FlowDirection",),
        "rate": ("SamplingRate",),
        "next_hop": ("NextHop",),
        "destination": ("DstAddr",),
        "source": ("SrcAddr",),
        "received": ("TimeReceived",),
    },
}

# `sflowtool -l` prints no header: these are the positions in a FLOW line.
SFLOWTOOL_WIDTH = 20
SFLOWTOOL_COLUMNS = {
    "exporter": 1,
    "input": 2,
    "output": 3,
    "source": 9,
    "destination": 10,
    "bytes": 17,
    "rate": 19,
}

EXPORT_REMEDY = (
    "Give pmacct's print output with `peer_src_ip` in its `aggregate`; `nfdump -o json`, or since "
    "nfdump 1.7.5 `-o 'csv:%ts,%te,%tr,%ra,%exp,%in,%out,%dir,%sa,%da,%nh,%nhb,%pkt,%byt'`; "
    "goflow2's JSON or text; `sflowtool -j` or `-l`; or Akvorado's `flows` table as CSVWithNames "
    "or JSONEachRow."
)
