"""Everything that the user docs of release f465747 show still exists. Additions are allowed.

`tests/support/public_interface.py` listed that release, and the Python facts that its docs do not
show were removed. Remove a fact only together with an upgrade step in CHANGELOG.md.
"""

import json
import re
from pathlib import Path

import pytest

from tests.support.public_interface import PARTS, REQUIRED

RELEASED = json.loads(Path(__file__).with_name("interface_f465747.json").read_text())


def find_breaking_changes(released, current):
    """What is lost, and what is newly required of a caller of something that was released."""
    removed = {fact for fact in released - current if not fact.endswith(REQUIRED)}
    newly_required = {fact for fact in current - released if fact.endswith(REQUIRED)}
    return sorted(removed | {fact for fact in newly_required if _get_parent_facts(fact) & released})


def _get_parent_facts(fact):
    """How the function, command or policy section that requires something would be listed."""
    subject = fact.removesuffix(REQUIRED)
    owner = (
        re.sub(r"\(.*| .*", "", subject)
        if re.search("[( ]", subject)
        else subject.rpartition(".")[0]
    )
    return {owner.removesuffix(".*"), f"{owner}()"}


@pytest.mark.parametrize("part", RELEASED)
def test_released_interface_is_preserved(part):
    assert find_breaking_changes(set(RELEASED[part]), set(PARTS[part]())) == []


@pytest.mark.parametrize(
    ("part", "fact", "is_break"),
    [
        ("python", "make_plan(history) is required", True),
        ("python", "Demands.of(unit) is required", True),
        ("python", "make_tea(leaves) is required", False),
        ("commands", "plan --history is required", True),
        ("commands", "brew argument 1 is required", False),
        ("policy", "policy.collectors.*.name is required", True),
        ("policy", "policy.tea.leaves is required", False),
    ],
)
def test_only_what_is_new_may_require_more(part, fact, is_break):
    released = set(RELEASED[part])

    assert find_breaking_changes(released, released | {fact}) == [fact] * is_break
    assert find_breaking_changes(released | {fact}, released) == []
