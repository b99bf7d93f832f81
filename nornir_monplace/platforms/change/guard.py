"""Refuses config lines that may reload hardware, whichever template they came from."""

import re
from collections.abc import Iterable, Iterator, Sequence

from nornir_monplace.model.findings import Finding
from nornir_monplace.platforms.core.findings import build_refusal

# Commands that restart hardware, need a restart to take effect, or leave configuration mode for an
# exec shell, each mapped to the shortest abbreviation that devices accept.
_FORBIDDEN_COMMANDS = {
    "reload": "rel",
    "reboot": "reb",
    "restart": "rest",
    "halt": "halt",
    "poweroff": "pow",
    "hw-module": "hw",
    "hardware": "hard",
    "platform": "pla",
    "microcode": "mic",
    "sdm": "sdm",
    "system": "sys",
    "boot": "boot",
    "install": "ins",
    "issu": "issu",
    "redundancy": "redu",
    "request": "req",
    "admin": "adm",
    "do": "do",
    "do-exec": "do-",
    "run": "run",
    "bash": "bas",
    "tclsh": "tcl",
    "event": "eve",
    "event-handler": "event-",
    "kron": "kron",
    "scheduler": "scheduler",
}
_SPELLINGS = {
    keyword[:length]: keyword
    for keyword, shortest in reversed(_FORBIDDEN_COMMANDS.items())
    for length in range(len(shortest), len(keyword) + 1)
}
_NEGATIONS = {"no", "default"}
_JUNOS_VERBS = {"set", "delete", "activate", "deactivate", "edit", "rename", "copy", "wildcard"}
# The only statement allowed under [edit chassis]: binding a sampling instance.
_CHASSIS_BINDING = re.compile(
    r"(set|delete) chassis (fpc|[at]feb slot|member \d+ fpc slot) \d+ sampling-instance( \S+)?"
)
_FORBIDDEN_ANYWHERE = re.compile(r"flow-table-size|flex-flow-sizing")
# Quoted strings and the arguments of these keywords are free text, and are not checked.
_FREE_TEXT = re.compile(r'"[^"]*"|(?<!\S)(description|tag|owner) [^;]*')


def check_reload_risk(
    steps: Iterable[str], inverse: Iterable[str], forbidden_commands: Sequence[str] = ()
) -> Iterator[Finding]:
    """Yield a refusal if `steps` or their `inverse` have a line that may reload hardware."""
    for texts, part in ((steps, "change"), (inverse, "inverse")):
        if location := find_forbidden_line(texts, forbidden_commands):
            yield build_refusal(
                "may-reload",
                f"In its {part}, {location} may reload hardware or leave configuration mode.",
                "Take the line out of the template, and enter it in a maintenance window.",
            )


def find_forbidden_line(steps: Iterable[str], forbidden_commands: Sequence[str] = ()) -> str | None:
    """Where the first line that may reload hardware is, and its keyword.

    `forbidden_commands` are a platform's own, in addition to those of every platform.
    The line itself is not repeated: a user's template may hold secrets.
    """
    for number, line in enumerate("\n".join(steps).splitlines(), start=1):
        # NX-OS and EOS take several commands on a line.
        for command in _FREE_TEXT.sub("", line.casefold()).split(";"):
            text = " ".join(command.split()) + " "
            matches = (start for start in forbidden_commands if text.startswith(f"{start} "))
            if keyword := next(matches, None) or _find_forbidden_keyword(command.split()):
                return f"line {number} (`{keyword}`)"
    return None


def _find_forbidden_keyword(words: list[str]) -> str | None:
    """Return the keyword that forbids the command `words`, or None if it is allowed or a comment.

    A leading `no` or `default` is ignored. `_FORBIDDEN_ANYWHERE` matches at any position. A Junos
    command is forbidden if it is under `chassis` and is not `_CHASSIS_BINDING`; any other command,
    if its first word is in `_SPELLINGS`.
    """
    if words and words[0] in _NEGATIONS:
        words = words[1:]
    if not words or words[0].startswith(("!", "#")):
        return None
    command = " ".join(words)
    if match := _FORBIDDEN_ANYWHERE.search(command):
        return match.group()
    if words[0] in _JUNOS_VERBS or words[0] == "chassis":
        touches_chassis = any(
            len(w) > 1 and "chassis".startswith(w) for w in _get_top_hierarchy(words)
        )
        return "chassis" if touches_chassis and not _CHASSIS_BINDING.fullmatch(command) else None
    return _SPELLINGS.get(words[0])


def _get_top_hierarchy(words: list[str]) -> list[str]:
    """The word of a Junos command that names its top-level hierarchy, inside a group or not."""
    path = words[1:] if words[0] in _JUNOS_VERBS else words
    if words[0] == "wildcard":
        path = path[1:]
    return path[2:3] if path[:1] == ["groups"] else path[:1]
