"""Platform detection, from a config's text and from what NAPALM's `get_facts` says."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from nornir_monplace.platforms.parsing.lines import iter_command_lines
from nornir_monplace.platforms.parsing.terminal_noise import clean_lines, has_trailing_pager

# An address with a prefix length, which EOS and NX-OS print and IOS does not.
PREFIX_LENGTH = r"ip address [\d.]+/\d"
_HEADER_CHARACTERS = 20_000


class Hint(NamedTuple):
    """A line that several platforms print, with the weight that it adds to this
    platform's score.
    """

    line: str
    weight: float
    # True if the hint counts even when none of the signature's `lines` matches.
    is_standalone: bool = False


@dataclass(frozen=True)
class Signature:
    """What tells one platform from the others. Each pattern is matched at the start of a line."""

    # An explicit platform identifier, in a comment or the first lines.
    header: str | None = None
    # A command that identifies the platform conclusively.
    definitive_line: str | None = None
    # Commands that few other platforms print. Each counts once, however often it is matched.
    lines: tuple[str, ...] = ()
    hints: tuple[Hint, ...] = ()
    # Lower-case patterns for `get_facts`: `vendor` for its vendor, `product` for its model and OS
    # version.
    vendor: str | None = None
    product: str = ""
    # Other platforms resemble this one, so it has the lowest priority.
    fallback: bool = False
    # A pattern for the first line of the device's raw output. Such output is truncated if it has no
    # `end` line; see `may_omit_end`.
    opening_line: str | None = None
    # Some tools save this platform's config with a last line of `!` and no `end`.
    may_omit_end: bool = False

    def is_truncated(self, text: str) -> bool:
        if self.opening_line is None or not _has_line(self.opening_line, text[:_HEADER_CHARACTERS]):
            return has_trailing_pager(text)
        lines = [line.strip() for line in clean_lines(text) if line.strip()]
        is_closed = "end" in lines or (self.may_omit_end and lines[-1] == "!")
        return has_trailing_pager(text) or not is_closed

    def compute_score(self, commands: str) -> float:
        match_count = sum(_has_line(line, commands) for line in self.lines)
        hints = (hint for hint in self.hints if match_count or hint.is_standalone)
        return match_count + sum(hint.weight for hint in hints if _has_line(hint.line, commands))


def detect_platform_from_config(text: str, signatures: Mapping[str, Signature]) -> str | None:
    """The platform with the best score; None when nothing matches, or it is a tie."""
    for name, signature in signatures.items():
        if signature.header and _has_line(rf"\s?(?:{signature.header})", text[:_HEADER_CHARACTERS]):
            return name
    commands = "\n".join(" ".join(line.words) for line in iter_command_lines(text))
    for name, signature in signatures.items():
        if signature.definitive_line and _has_line(signature.definitive_line, commands):
            return name
    scores = {name: signature.compute_score(commands) for name, signature in signatures.items()}
    best, second = sorted(scores.values(), reverse=True)[:2]
    return max(scores, key=scores.__getitem__) if best > max(second, 0) else None


def detect_platform_from_facts(
    facts: Mapping[str, Any], signatures: Mapping[str, Signature]
) -> str | None:
    vendor = str(facts.get("vendor", "")).lower()
    product = f"{facts.get('model')} {facts.get('os_version')}".lower()
    matching = (
        name
        for name, signature in signatures.items()
        if signature.vendor and signature.vendor in vendor and re.search(signature.product, product)
    )
    return min(matching, key=lambda name: signatures[name].fallback, default=None)


def _has_line(pattern: str, text: str) -> bool:
    return re.search(f"^(?:{pattern})", text, re.MULTILINE) is not None
