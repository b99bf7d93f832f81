import random
import re
import tracemalloc

import pytest

from nornir_monplace.errors import InputError
from nornir_monplace.files.documents import read_document, write_document
from nornir_monplace.files.policy import read_policy
from nornir_monplace.files.text import read_text
from nornir_monplace.files.writing import write_text
from nornir_monplace.model.plan import Plan
from nornir_monplace.model.policy import Policy


@pytest.fixture
def file(tmp_path):
    def write(text, encoding="utf-8"):
        path = tmp_path / "given"
        path.write_bytes(text.encode(encoding))
        return path

    return write


INFORMAL_POLICY = (
    "passive:\n\tcoverage: 90%\n\ttarget_rate: 4,096\n\taccuracy: {min_bps: 10M}\nactive: no\n"
)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_percentages_separators_and_units_are_parsed(file, encoding):
    policy = read_policy(file(INFORMAL_POLICY, encoding))
    passive = policy.passive
    assert (passive.coverage, passive.target_rate, passive.accuracy.min_bps) == (0.9, 4096, 1e7)
    assert policy.active is False


MERGE_KEY_POLICY = """\
passive: {count_once: on, adopt: Off, fixed: [y, 1e3, 010, 2024-01-01]}
devices:
  a: &usual {site: n, tier: 1}
  b: {<<: *usual, tier: 2}
"""


@pytest.mark.parametrize("directive", ["", "%YAML 1.1\n---\n", "%YAML 1.2\n---\n"])
def test_on_and_off_and_merge_keys_are_read_and_names_stay_text(file, directive):
    policy = read_policy(file(directive + MERGE_KEY_POLICY))
    assert (policy.passive.count_once, policy.passive.adopt) == (True, False)
    assert policy.passive.fixed == ("y", "1e3", "010", "2024-01-01")
    assert (policy.devices["b"].site, policy.devices["b"].tier) == ("n", 2)


MIXED_CASE_POLICY = """\
passive: {monitor: Tap, survive: None, method: BY_LOAD, fixed: [Core:Et1]}
active: {goal: Multiple, candidates: ALL, installed: [All]}
collectors: [{address: 192.0.2.1, protocol: IPFIX, vrf: Mgmt}]
devices:
  R1:
    limits: {rate_per: Device, directions: [Ingress, BOTH]}
    interfaces: {Et1: {role: Edge}}
"""


def test_values_are_case_insensitive_and_names_keep_their_case(file):
    words = "Tap|None|BY_LOAD|Multiple|ALL|IPFIX|Device|Ingress|BOTH|Edge"
    policy = read_policy(file(MIXED_CASE_POLICY), {"passive": {"basis": "Estimate"}})
    lower = re.sub(words, lambda word: word[0].lower(), MIXED_CASE_POLICY)

    assert policy == read_policy(file(lower), {"passive": {"basis": "estimate"}})
    assert (policy.passive.target_rate, policy.passive.fixed) == (1, ("Core:Et1",))
    assert (policy.active.installed, policy.collectors[0].vrf) == (("All",), "Mgmt")
    assert read_policy(file("active: {candidates: [ALL]}")).active.candidates == ("ALL",)


def test_defaults_and_flags(file):
    assert read_policy(None) == read_policy(file("# nothing\n")) == Policy()
    assert read_policy(file("passive:\nactive: true")) == Policy()
    flagged = read_policy(file("passive: {coverage: 0.5}"), {"passive": {"monitor": "tap"}}).passive
    assert (flagged.coverage, flagged.target_rate) == (0.5, 1)


BOMB = "a0: &a0 [x]\n" + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i},' * 9}]\n" for i in range(9))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "\npassive:\n  covrage: 1",
            "line 3: passive.covrage: unknown key. Did you mean 'coverage'",
        ),
        ("coverage: 1", "belongs under `passive:`"),
        ("passive: {coverage: 95}", "write 0.95 or 95%"),
        ("passive: {coverage: yes}", "not true or false"),
        ("passive: {coverage: -1}", "greater than or equal to 0"),
        ("passive: {target_rate: 1:50}", "'1:50' is not a number"),
        ("passive: {target_rate: 1.5}", "target_rate: it should be a valid integer"),
        ("passive: {monitor: taps}", "Did you mean 'tap'"),
        ("passive: {accuracy: {eror: 1}}", "Did you mean 'error'"),
        ("passive: 3", "passive: expected `key: value` lines"),
        ("collectors:\n- port: 1", r"line 2: collectors\[0\].address: this key is required"),
        ("devices: {a: {limits: {max_rat: 1}}}", "limits: unknown key.*'max_rate'"),
        ("time_limit_s: .nan", "not a number"),
        ("time_limit_s: 1\ntime_limit_s: 2", "line 2: time_limit_s is already set on line 1"),
        ("- a", "expected `key: value` lines"),
        ("a: [", "line 1: not valid YAML"),
        ("a: !!python/object:os.system {}", "not valid YAML"),
        ("[" * 5000, "limit of 32 levels"),
        ("a: &a 1\nb: &a 2", "line 2: not valid YAML: the anchor &a is given twice"),
        ("a: &a [*a]", "past the limit"),
        pytest.param(BOMB, "past the limit", id="aliases"),
    ],
    ids=lambda value: value[:30],
)
def test_policy_errors_name_their_location(text, message, file):
    with pytest.raises(InputError, match=f"given.*{message}"):
        read_policy(file(text))


def test_damaged_policies_are_read_or_refused_and_never_crash(file):
    rng = random.Random(0)
    refused = 0
    for _ in range(400):
        index = rng.randrange(len(INFORMAL_POLICY))
        damage = rng.choice([*":{}[]&*!?-\n\"'\x07%<", "!!int ", "<<: ", "? [a]: "])
        try:
            read_policy(file(INFORMAL_POLICY[:index] + damage + INFORMAL_POLICY[index:]))
        except InputError as error:
            assert "given" in str(error)
            refused += 1
    assert refused > 200


def test_a_plan_reads_back(tmp_path):
    plan = Plan(policy=Policy(active=False))
    write_document(tmp_path / "new" / "plan.json", plan)
    assert read_document(tmp_path / "new" / "plan.json", Plan) == plan


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"format": 2}', "format 2 is newer.*Upgrade"),
        ('{"format": 1,\n"passive": {', "line 2: not valid JSON"),
        ("a,b", "not a plan"),
        ('{"format": 1, "hosts": [], "taken": 1}', "not a plan"),
        ('{"format": 1, "active": {}}', "active.status: this key is required"),
        ("[" * 100_000, "limit on nesting"),
    ],
    ids=lambda value: value[:30],
)
def test_a_bad_document_is_refused(text, message, file):
    with pytest.raises(InputError, match=message):
        read_document(file(text), Plan)


def test_a_file_past_its_limit_is_refused(file):
    with pytest.raises(InputError, match="limit of 1 MiB"):
        read_text(file("x" * (2**20 + 1)), 2**20)


def test_a_failed_write_leaves_the_old_file_and_nothing_else(file, monkeypatch):
    path = file("old")

    def raise_disk_full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", raise_disk_full)
    with pytest.raises(InputError, match="No space left"):
        write_text(path, "new")
    assert [(p.name, p.read_text()) for p in path.parent.iterdir()] == [("given", "old")]


def test_a_small_file_reserves_little_memory_and_an_endless_one_is_refused(file):
    path = file("small")
    tracemalloc.start()
    try:
        read_text(path)
        assert tracemalloc.get_traced_memory()[1] < 4 * 2**20
    finally:
        tracemalloc.stop()
    with pytest.raises(InputError, match="larger than the limit of 2 MiB"):
        read_text("/dev/zero", 2 * 2**20)
