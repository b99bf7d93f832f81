"""Show output of the exporters in `exporting.HEALTHY`, written for the tests from known layouts.

Each function takes the samples that were taken, and the records that were sent and dropped.
"""

import json

PORTS = {
    "eos": "Ethernet3",
    "ios": "GigabitEthernet3",
    "iosxr": "TenGigE0/1/0/3",
    "nxos": "Ethernet1/3",
    "junos": "xe-1/0/3",
}


def format_eos_sflow(samples, sent, dropped):
    text = f"""\
Sample Rate: 1000
Status
------
Running: Yes
Send Datagrams:
  Yes (VRF: default)
  No (VRF: OOB)
Statistics
----------
Total Packets: {samples * 1000}
Number of Samples: {sent}
Number of Samples Discarded: {dropped}
Number of Datagrams: {sent // 5 + 7}
"""
    return {"show sflow": text}


def format_eos_sflow_json(samples, sent, dropped):
    reply = {"enabled": True, "sampleRate": 1000, "softwareSamples": sent}
    return {"show sflow | json": json.dumps(reply | {"samplesDiscarded": dropped}, indent=4)}


def format_eos_tracking(samples, sent, dropped):
    text = f"""\
Tracker: EDGE
  Exporter: OUT (IPFIX)
    Collector: 198.51.100.20 port 4739
      90 messages, last sent 0:00:02 ago
      {sent} flow records, last sent 0:00:02 ago
"""
    return {"show flow tracking sampled counters": text}


def format_ios_client(name, sent, dropped=0):
    rows = f"        - sent:                {sent}\n" * bool(sent)
    rows += f"        - failed to send:      {dropped}\n" * bool(dropped)
    return f"""\
    Client: {name}
      Records added:           {sent + dropped}
{rows}      Bytes added:             {60 * (sent + dropped)}
"""


def format_ios(samples, sent, dropped):
    text = f"""\
Flow Exporter OUT:
  Packet send statistics (last cleared 2w1d ago):
    Successfully sent:         {sent + 900}            (41000 bytes)

  Client send statistics:
{format_ios_client("Option options sampler-table", 900)}
{format_ios_client("Flow Monitor EDGE", sent, dropped)}"""
    return {"show flow exporter statistics": text}


def format_ios_legacy(samples, sent, dropped):
    text = f"""\
  {sent + dropped} flows exported in {sent + dropped} udp datagrams
  {dropped} export packets were dropped due to no fib
"""
    return {"show ip flow export": text}


def format_iosxr(samples, sent, dropped, linecard="0/1"):
    exporter = f"""\
Flow Exporter: OUT
Used by flow monitors: EDGE
Status: Normal
Flows exported:                  {sent} ({60 * sent} bytes)
Flows dropped:                   {dropped} ({60 * dropped} bytes)
Templates exported:              40 (3520 bytes)
Packets exported:                {sent + 40} (9000 bytes)
"""
    producer = f"IPv4 Ingress Packets:   {samples}\nDrops (no space):   0\nDrops (other):   0\n"
    return {
        f"show flow exporter OUT location {linecard}/CPU0": exporter,
        f"show flow platform producer statistics location {linecard}/CPU0": producer,
    }


def format_nxos_netflow(samples, sent, dropped):
    text = f"""\
Flow exporter OUT:
    Exporter Statistics
        Number of Flow Records Exported {sent + dropped}
        Number of Templates Exported 4
        Number of Export Packets Sent {sent}
        Number of Packets Dropped (No Route to Host) {dropped}
        Number of Packets Dropped (other) 0
"""
    return {"show flow exporter": text}


def format_nxos_sflow(samples, sent, dropped):
    text = f"""\
Total Packets          : {samples * 1000}
Total Samples          : {samples}
Processed Samples      : {sent}
Dropped Samples        : {dropped}
Sent Datagrams         : {sent // 5 + 7}
Dropped Datagrams      : 0
"""
    return {"show sflow statistics": text}


def format_junos_sflow(samples, sent, dropped):
    text = f"""<rpc-reply><sflow-collector-information>
<remote-collector-interface-address>198.51.100.20</remote-collector-interface-address>
<collector-udp-port>6343</collector-udp-port>
<collector-number-of-samples>{sent}</collector-number-of-samples>
</sflow-collector-information></rpc-reply>"""
    return {"show sflow collector": text}


def format_junos_sflow_text(samples, sent, dropped):
    text = f"""\
Collector        Udp-port    Dscp     Forwarding-Class     No. of samples
 address
198.51.100.20    6343        0        best-effort          {sent}
"""
    return {"show sflow collector": text}


def format_junos_inline(samples, sent, dropped):
    flows = f"""<inline-flow-packets>{samples}</inline-flow-packets>
<inline-flows-exported>{sent + dropped}</inline-flows-exported>
<inline-flow-packets-exported>{sent}</inline-flow-packets-exported>"""
    errors = f"<inline-export-packet-failures>{dropped}</inline-export-packet-failures>"
    return {
        "show services accounting flow inline-jflow fpc-slot 1": flows,
        "show services accounting errors inline-jflow fpc-slot 1": errors,
    }


def format_junos_inline_text(samples, sent, dropped):
    flows = f"""\
  Flow information
    FPC Slot: 1
    Flow Packets: {samples}, Flow Bytes: {500 * samples}
    Flows Exported: {sent + dropped}, Flow Packets Exported: {sent}

    IPv6 Flows:
    IPv6 Flows Exported: 0, IPv6 Flow Packets Exported: 0
"""
    errors = f"    FPC Slot: 1\n    Export Packet Failures: {dropped}\n"
    return {
        "show services accounting flow inline-jflow fpc-slot 1": flows,
        "show services accounting errors inline-jflow fpc-slot 1": errors,
    }


# By config name. The commands that `gather` runs come first; the rest occur only in saved output.
FORMATTERS = {
    "eos sflow": (format_eos_sflow, format_eos_sflow_json),
    "eos tracking": (format_eos_tracking,),
    "ios flexible": (format_ios,),
    "ios legacy": (format_ios_legacy,),
    "iosxr netflow": (format_iosxr,),
    "nxos netflow": (format_nxos_netflow,),
    "nxos sflow": (format_nxos_sflow,),
    "junos sflow": (format_junos_sflow, format_junos_sflow_text),
    "junos inline": (format_junos_inline, format_junos_inline_text),
}
