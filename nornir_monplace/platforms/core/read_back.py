"""Detects lines that a merge silently dropped, although the parsed settings are as desired.

A record without its addresses, or an exporter without the sampler table, parses to the same
setting, and a statement without its mark parses as foreign. So on IOS and NX-OS, which apply one
line at a time, each such line is checked.
"""

import re
from collections.abc import Iterator

from nornir_monplace.platforms.parsing.indented import Node, parse

_SECTIONS = ("flow record", "flow exporter", "flow monitor", "ip sla", "ip access-list")
_DETAILS = (
    "match",
    "collect",
    "option",
    "template",
    "version",
    "cache",
    "threshold",
    "timeout",
    "tag",
)
# Default values that a user's template may set, and that a device omits or shortens in its running
# config.
_DEFAULTS = re.compile(
    r"cache (?:entries .*|type normal|timeout inactive 15)|.*timeout (?:active )?(?:600|1800)"
    r"|(?:threshold|timeout) 5000"
)


def find_lost_lines(sent: str, running: str) -> Iterator[str]:
    """Yield the lines of the change `sent` that did not take effect in the config `running`."""
    sent_tree, running_tree = parse(sent), parse(running)
    for section in (node for start in _SECTIONS for node in sent_tree.find_all(start)):
        running_lines = list(running_tree.lines.get(section.words, Node()).walk())
        for line in section.walk():
            if _is_printed(line) and not any(
                _matches_printed_line(line, other) for other in running_lines
            ):
                yield line.text
    for removal in sent_tree.find_all("no"):
        if removal.args in running_tree.lines and removal.args not in sent_tree.lines:
            yield removal.text


def _is_printed(line: Node) -> bool:
    is_detail = line.words[0] in _DETAILS or line.words[1:2] == ("remark",)
    return is_detail and not _DEFAULTS.fullmatch(line.text)


def _matches_printed_line(typed: Node, printed: Node) -> bool:
    """Return whether `typed` matches `printed`. A template may abbreviate words; a device may add
    some.
    """
    return len(typed.words) <= len(printed.words) and all(
        full == word if word.isdigit() else full.startswith(word)
        for word, full in zip(typed.words, printed.words, strict=False)
    )
