"""Splits saved terminal output into its routing table listings."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from nornir_monplace.model.route_table import GLOBAL_VRF

_PROMPT = r"(?:\[[^\]]{1,80}\]|[\w(][\w./:@()~-]{0,80}) ?[#>$%] ?"
_COMMAND_WORD = (
    r"(?:sh|sho|show|ter\w*|exit|quit|logout|end|en|enable|set|ip|vtysh|sudo|net|nv|do|run|ping"
    r"|trace\w*|conf\w*|wr|write|dir|cli|bash|cat)(?= |$)"
)
# A prompt with or without a command, or a command as a script or a backup tool echoes it.
_COMMAND_LINE = re.compile(
    rf"{_PROMPT}(?P<typed>{_COMMAND_WORD}.*|[!#].*|)"
    r"|(?:[!#]+ ?(?:Command: )?)?(?P<echoed>sho?w? .*)"
)
_LISTING_COMMAND = re.compile(
    r"\b(?:sho?w? +(?:ip\w* +)?|ip +(?:-\S+ +)*)(?:r|ro|rou|rout|route)(?![\w-])"
    r"(?!.*\b(?:summ?(?:ary)?|forwarding-table|\w+-protocol|instance)\b)"
)
_SCOPE = re.compile(r"\b(?:vrf|table) +(?!all\b|\*|main\b)([^\s'\"]+)")
# Matches an output filter in a command, the only evidence that routes were filtered out.
_FILTER = re.compile(r"\| *(?:i|in|inc\w*|e|ex|exc\w*|e?grep|match|head|tail|last|sec\w*) ")
# What a terminal or the CLI prints around any command's output.
_NOISE = re.compile(
    r"|[!#]|[-=*]{3,}|\{(?:master|backup|primary|secondary|linecard)[:\w]*\}|\[edit\]"
    r"|(?:Mon|Tue|Wed|Thu|Fri|Sat|Sun) \w{3} +\d+ [\d:.]+(?: [\w+:-]+){0,2}|\w{3} +\d+ [\d:]{8}"
    r"|Load for five secs: .*|Time source is .*|No time source, .*"
    r"|Connection to \S+ closed.*|=~=~.*PuTTY log.*"
    r"|.{0,80}%[A-Z][\w-]*-\d-\w+ ?: .*"
)


class Listing(NamedTuple):
    """The output of one command that may have listed routes."""

    # The line number of `lines[0]`, from 1. The command is on the line before it.
    first_line: int
    lines: list[str]
    # Empty if the command is not in the text.
    command: str

    @property
    def vrf(self) -> str:
        """The VRF or Linux table of the routes that come before any heading."""
        scope = _SCOPE.search(self.command)
        return scope[1] if scope else GLOBAL_VRF

    @property
    def is_filtered(self) -> bool:
        return _FILTER.search(self.command) is not None


def split_listings(lines: list[str]) -> Iterator[Listing]:
    """Omits the output of commands that list no routes, such as `show version`."""
    listings = [Listing(1, [], "")]
    for number, line in enumerate(lines, start=1):
        if match := _COMMAND_LINE.fullmatch(line.strip()):
            listings.append(Listing(number + 1, [], match["typed"] or match["echoed"] or ""))
        else:
            listings[-1].lines.append(line)
    for listing in listings:
        if _LISTING_COMMAND.search(listing.command):
            yield listing
        elif not re.search(r"\bsho?w? ", listing.command):
            # Keep the output after a non-show command such as `cat` or `terminal length 0`, since
            # it may contain routes.
            yield listing._replace(command="")


def is_noise(line: str) -> bool:
    return _NOISE.fullmatch(line.strip()) is not None
