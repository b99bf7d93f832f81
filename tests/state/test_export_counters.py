"""A router's own counters outrank its config, from `gather` through to the audit."""

import re

import pytest

from nornir_monplace import InputError, Policy, audit_network, discover, gather, read_backups
from nornir_monplace.files.documents import format_document
from nornir_monplace.model.snapshot import Snapshot
from nornir_monplace.platforms import get_platform
from nornir_monplace.platforms.core.state import MAX_EXPORT_COMMANDS, split_session
from tests.support import show_output
from tests.support.exporting import HEALTHY, edit_healthy_config
from tests.support.recordings import INTERVAL_S, PACKET_BYTES, RecordedNetwork
from tests.support.show_output import FORMATTERS, PORTS

MBPS = 400
PACKETS = MBPS * 10**6 // 8 // PACKET_BYTES * INTERVAL_S
POLICY = Policy(active=False, passive={"coverage": 0.9, "target_rate": 5000})
SAVED = [(name, formatter) for name, formatters in FORMATTERS.items() for formatter in formatters]


def get_rate(name):
    return 5000 if name == "nxos sflow" else 1000


def gather_router(directory, name, polls, config=None, mbps=MBPS):
    """`polls` has the output of each command at each poll."""
    platform, net = name.split()[0], RecordedNetwork(directory)
    box = net.add("pe1", platform, config or HEALTHY[name])
    # sFlow on NX-OS samples both directions.
    box.add_recorded_port(PORTS[platform], rx=mbps, tx=0 if name == "nxos sflow" else mbps)
    if platform == "junos":
        box.add_recorded_port("xe-1/0/3.0", rx=mbps, tx=mbps)
    nr = net.build_recorded_nornir()
    # Call 9 sorts before call 10.
    for call, outputs in enumerate(polls, start=9):
        for command, text in outputs.items():
            file_name = f"cli.{call}.{re.sub('[^a-zA-Z0-9]+', '_', command)}.0"
            (directory / "pe1" / file_name).write_text(text)
    return Snapshot.model_validate_json(format_document(gather(nr, INTERVAL_S, routes=False)))


def gather_counts(directory, name, sampled=1.0, sent=1.0, dropped=0.0, **options):
    """Between the polls, each count rises by that multiple of the expected samples."""
    formatter, expected = FORMATTERS[name][0], PACKETS / get_rate(name)
    increases = [round(expected * share) for share in (sampled, sent, dropped)]
    before = (10**6, 10**6, 50)
    after = [old + increase for old, increase in zip(before, increases, strict=True)]
    return gather_router(directory, name, [formatter(*before), formatter(*after)], **options)


def read_saved(directory, name, outputs, config=None, prompt="pe1#"):
    for subdirectory in ("configs", "state"):
        (directory / subdirectory).mkdir(exist_ok=True)
    (directory / "configs/pe1.cfg").write_text(config or HEALTHY[name])
    session = "".join(f"{prompt}{command}\n{text}\n" for command, text in outputs.items())
    (directory / "state/pe1.txt").write_bytes(f"{session}{prompt}".replace("\n", "\r\n").encode())
    return read_backups(directory / "configs", name.split()[0], state=directory / "state")


def get_rates(snapshot):
    return [monitor.rate for monitor in discover(snapshot).list_deployed_monitors()]


def get_findings(snapshot):
    return {(f.id, f.severity) for f in discover(snapshot).get_router("pe1").observations.findings}


@pytest.mark.parametrize("name", FORMATTERS)
def test_a_working_export_passes_on_the_routers_counters(tmp_path, name):
    snapshot = gather_counts(tmp_path, name)

    result = audit_network(discover(snapshot), policy=POLICY)

    assert (get_rates(snapshot), get_findings(snapshot)) == ([get_rate(name)], set())
    assert result.get_check("router_state").status == "pass"
    assert "counters" in result.evidence


@pytest.mark.parametrize("name", FORMATTERS)
def test_an_export_that_has_stopped_adds_no_coverage(tmp_path, name):
    result = audit_network(discover(gather_counts(tmp_path, name, sent=0)), policy=POLICY)

    assert (result.status, result.get_check("router_state").status) == ("fail", "fail")
    assert not result.monitors


@pytest.mark.parametrize("name", FORMATTERS)
@pytest.mark.parametrize(
    "text", ["", "% Invalid input detected at '^' marker.", "{}", "<rpc-reply"]
)
def test_no_answer_changes_nothing(tmp_path, name, text):
    outputs = dict.fromkeys(FORMATTERS[name][0](0, 0, 0), text)

    assert gather_router(tmp_path, name, [outputs] * 2) == gather_router(tmp_path, name, [])


@pytest.mark.parametrize(("name", "formatter"), SAVED)
def test_one_saved_reading_shows_that_nothing_was_ever_sent(tmp_path, name, formatter):
    prompt = "ops@pe1> " if "junos" in name else "RP/0/RSP0/CPU0:pe1#"
    silent = read_saved(tmp_path, name, formatter(0, 0, 0), prompt=prompt)
    working = read_saved(tmp_path, name, formatter(9000, 9000, 0), prompt=prompt)

    assert (get_rates(silent), get_findings(silent)) == ([], {("export-silent", "error")})
    assert (get_rates(working), get_findings(working)) == ([get_rate(name)], set())


@pytest.mark.parametrize(
    "name", ["eos sflow", "nxos sflow", "junos sflow", "junos inline", "iosxr netflow"]
)
def test_the_n_in_effect_is_the_ports_packets_over_the_samples(tmp_path, name):
    slowed = gather_counts(tmp_path, name, sampled=0.25, sent=0.25)
    noisy = gather_counts(tmp_path, name, sampled=0.9, sent=0.9)

    assert get_rates(slowed) == [4 * get_rate(name)]
    assert get_findings(slowed) == {("rate-in-effect-slower", "warning")}
    assert get_rates(noisy) == [get_rate(name)]


@pytest.mark.parametrize(
    "name",
    ["ios flexible", "ios legacy", "iosxr netflow", "nxos netflow", "nxos sflow", "junos inline"],
)
def test_dropped_records_slow_the_rate(tmp_path, name):
    snapshot = gather_counts(tmp_path, name, sent=0.5, dropped=0.5)

    assert get_rates(snapshot) == [2 * get_rate(name)]
    assert ("export-dropping", "warning") in get_findings(snapshot)


def test_a_full_cache_slows_the_rate(tmp_path):
    cache = {"sh flow mon EDGE stat": "  Flows added:   1000\n  Flows not added:   3000\n"}
    snapshot = read_saved(tmp_path, "ios flexible", show_output.format_ios(0, 1000, 0) | cache)

    assert get_rates(snapshot) == [4000]
    assert ("flow-cache-full", "warning") in get_findings(snapshot)


@pytest.mark.parametrize(
    "text",
    [
        "xe-1/0/3.0   Disabled Enabled   2000   1000   2000   8000   20",
        "<interface-name>xe-1/0/3.0</interface-name>"
        "<interface-status-ingress>Enabled</interface-status-ingress>"
        "<interface-adapt-sample-rate-ingress>8000</interface-adapt-sample-rate-ingress>",
    ],
)
def test_junos_adaptive_sampling(tmp_path, text):
    assert get_rates(read_saved(tmp_path, "junos sflow", {"show sflow interface": text})) == [8000]


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("  Yes (VRF: default)", "  No (VRF: default)", []),
        ("Running: Yes", "Running: No", []),
        ("Status\n", "Hardware Sample Rate: 4096\n", [4096]),
        ("Samples: 9000", "Samples: 0\nHardware Acceleration On: Yes", [1000]),
    ],
)
def test_the_status_of_the_eos_agent(tmp_path, old, new, expected):
    text = show_output.format_eos_sflow(9000, 9000, 0)["show sflow"].replace(old, new)

    assert get_rates(read_saved(tmp_path, "eos sflow", {"show sflow": text})) == expected


def test_an_idle_port_or_a_cleared_counter_is_no_error(tmp_path):
    formatter = show_output.format_ios
    idle = gather_counts(tmp_path, "ios flexible", sent=0, mbps=0.1)
    cleared = gather_router(tmp_path, "ios flexible", [formatter(0, 500, 0), formatter(0, 0, 0)])

    for snapshot in (idle, cleared):
        assert (get_rates(snapshot), get_findings(snapshot)) == ([1000], set())


@pytest.mark.parametrize(
    ("edits", "client", "expected_rates", "severity"),
    [
        (
            [(" exporter OUT\n cache", " exporter OUT\n exporter B\n cache")],
            "EDGE",
            [1000],
            "warning",
        ),
        (
            [
                (" ip flow monitor", " ipv6 flow monitor SIX sampler THIN input\n ip flow monitor"),
                "flow monitor SIX\n exporter B\n record netflow ipv6 original-input",
            ],
            "SIX",
            [],
            "error",
        ),
    ],
    ids=["a second collector is enough", "IPv6 records do not stand in for IPv4"],
)
def test_one_of_two_exports_is_silent(tmp_path, edits, client, expected_rates, severity):
    config = edit_healthy_config(
        "ios flexible", *edits, "flow exporter B\n destination 198.51.100.21"
    )
    outputs = show_output.format_ios(0, 0, 0)
    second = f"Flow Exporter B:\n{show_output.format_ios_client(f'Flow Monitor {client}', 70)}"
    outputs["show flow exporter statistics"] += second

    snapshot = read_saved(tmp_path, "ios flexible", outputs, config)

    assert get_rates(snapshot) == expected_rates
    assert get_findings(snapshot) == {("export-silent", severity)}


def test_a_subinterfaces_traffic_is_not_expected_of_its_ports_sampler(tmp_path):
    subinterface = "interface TenGigE0/1/0/3.5\n encapsulation dot1q 5\n ipv4 address 10.9.5.1/30"
    config = edit_healthy_config("iosxr netflow", subinterface)

    snapshot = gather_counts(tmp_path, "iosxr netflow", sampled=0.1, sent=0.1, config=config)

    assert (get_rates(snapshot), get_findings(snapshot)) == ([1000], set())


def test_each_line_card_of_a_bundle_must_send(tmp_path):
    members = (f"interface TenGigE0/{slot}/0/9\n bundle id 1 mode active" for slot in (1, 2))
    config = edit_healthy_config("iosxr netflow", ("TenGigE0/1/0/3", "Bundle-Ether1"), *members)

    for sent, expected in ((0, []), (900, [1000])):
        outputs = show_output.format_iosxr(900, 900, 0)
        outputs |= show_output.format_iosxr(900, sent, 0, "0/2")
        assert get_rates(read_saved(tmp_path, "iosxr netflow", outputs, config)) == expected


@pytest.mark.parametrize(
    ("share", "expected"), [(1.0, "info"), (0.3, "unknown"), (None, "unknown")]
)
@pytest.mark.parametrize(
    ("name", "edit"),
    [
        ("eos sflow", "sflow frobnicate 7"),
        ("ios flexible", (" record FIELDS\nsampler", " record FIELDS\n frobnicate 7\nsampler")),
    ],
)
def test_records_at_the_expected_rate_resolve_an_unknown_statement(
    tmp_path, name, edit, share, expected
):
    config = edit_healthy_config(name, edit)
    if share is None:
        snapshot = read_saved(tmp_path, name, FORMATTERS[name][0](9000, 9000, 0), config)
    else:
        snapshot = gather_counts(tmp_path, name, sampled=share, sent=share, config=config)

    findings = audit_network(discover(snapshot), policy=POLICY).findings

    assert [f.severity for f in findings if f.id == "statement-unknown"] == [expected]


def test_the_commands_are_bounded_and_list_no_cache():
    monitors = (f"interface Gi{n}/0\n ip flow monitor M{n} input" for n in range(200))
    for name, text in {
        **HEALTHY,
        "ios large": edit_healthy_config("ios flexible", *monitors),
    }.items():
        platform = get_platform(name.split()[0])
        commands = platform.state_reader.select_export_commands(platform.read(text))
        assert len(commands) <= MAX_EXPORT_COMMANDS
        assert not [command for command in commands if "cache" in command]


def test_unusable_saved_output_is_reported(tmp_path):
    snapshot = read_saved(tmp_path, "ios flexible", {"show version": "secret-value"})
    assert [finding.id for finding in snapshot.findings] == ["state-unread"]
    assert "secret-value" not in format_document(snapshot)

    with pytest.raises(InputError, match="not a directory"):
        read_backups(tmp_path / "configs", "ios", state=tmp_path / "absent")


def test_real_ios_xe_exporter_statistics(data):
    platform = get_platform("ios")
    counts = [
        (row.records_sent, row.records_dropped, row.cleared_s_ago)
        for file in sorted((data / "state").glob("*.txt"))
        for row in platform.state_reader.read_exports(
            split_session(file.read_text()), platform.read(HEALTHY["ios flexible"])
        )
    ]

    assert counts == [(8, 13, 617)] * 3 + [(0, 0, 732)]
