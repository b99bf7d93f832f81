"""Text formatting shared by messages and reports."""

from collections.abc import Iterable
from difflib import get_close_matches


def format_suggestion(name: str, valid_names: Iterable[str]) -> str:
    """Return " Did you mean ...?" with the closest match to `name` in `valid_names`, or ""."""
    by_folded = {word.casefold(): word for word in valid_names}
    close_matches = get_close_matches(name.casefold(), by_folded, n=1)
    return f" Did you mean {by_folded[close_matches[0]]!r}?" if close_matches else ""


def format_count(count: int, noun: str) -> str:
    """Return `count` followed by `noun`, in the plural unless `count` is 1."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def format_list(names: Iterable[object], limit: int = 5) -> str:
    """Join the first `limit` of `names` with commas, and append a count of the others."""
    words = [str(name) for name in names]
    suffix = f" and {len(words) - limit:,} more" if len(words) > limit else ""
    return ", ".join(words[:limit]) + suffix


def normalise_description(text: object) -> str | None:
    """An interface description as one printable line of at most 255 characters, as `ifAlias`."""
    line = " ".join(sanitise_text(text).split()) if isinstance(text, str) else ""
    is_quoted = len(line) > 1 and line[0] == line[-1] == '"'
    return (line[1:-1].strip() if is_quoted else line)[:255] or None


def format_port(name: str, description: str | None) -> str:
    """A port's name, followed by its description in parentheses if it has one."""
    return f"{name} ({description})" if description else name


def sanitise_text(text: str) -> str:
    """Return `text` as one line, replacing terminal control and XML-invalid characters."""
    return "".join(c if c.isprintable() else " " if c.isspace() else "\ufffd" for c in text)
