"""An MX Virtual Chassis: ports are numbered across both members, and cards bound within each."""

import re
from collections.abc import Iterator, Mapping

from nornir_monplace.model.monitoring import Setting
from nornir_monplace.platforms.vendors.junos.parsing.node import Node

_KIND = "virtual_chassis"
DEFAULT_SLOTS, MAX_SLOTS = 12, 20
_SLOT = re.compile(r"[a-z]+-(\d{1,3})/")


def read_member_cards(chassis: Node) -> dict[str, Node]:
    return {
        f"member {member.name} fpc slot {slot.name}": slot
        for member in chassis.get_section("member").children
        for slot in member.get_section("fpc", "slot").children
        if member.name.isdecimal() and slot.name.isdecimal()
    }


def read_settings(tree: Node) -> Iterator[Setting]:
    """Yield a Virtual Chassis's slot count per member, inferred from the slots in use."""
    chassis = tree.get_section("chassis")
    has_standalone_binding = any(
        card.has_path("sampling-instance") for card in chassis.get_section("fpc").children
    )
    if not chassis.has_path("member") and (
        has_standalone_binding or not tree.has_path("virtual-chassis")
    ):
        return
    used = {
        int(match[1])
        for name in tree.get_section("interfaces").words
        if (match := _SLOT.match(name))
    }
    cards = read_member_cards(chassis)

    def score_slot_count(slots: int) -> tuple[bool, int]:
        return max(used, default=0) < 2 * slots, sum(
            _format_member_card(n, slots) in cards for n in used
        )

    yield Setting(kind=_KIND, value=str(max((DEFAULT_SLOTS, MAX_SLOTS), key=score_slot_count)))


def get_slots_per_member(settings_by_key: Mapping[str, Setting]) -> int | None:
    """Return the slot count per Virtual Chassis member, or None for a single chassis."""
    return int(settings_by_key[_KIND].value or DEFAULT_SLOTS) if _KIND in settings_by_key else None


def get_card_for_slot(slot: str, settings_by_key: Mapping[str, Setting]) -> str:
    """The words under `chassis` for the card whose ports have this slot in their names."""
    slots = get_slots_per_member(settings_by_key)
    return _format_member_card(int(slot[:9]), slots) if slots else f"fpc {slot}"


def _format_member_card(slot: int, slots: int) -> str:
    return f"member {slot // slots} fpc slot {slot % slots}"
