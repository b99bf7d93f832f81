"""Markdown, for a merge request or a pipeline's summary."""

import re

from nornir_monplace.audit.formats.page import Page, Row
from nornir_monplace.common.formatting import sanitise_text

# Markup, tables, HTML and maths; then what GitHub and GitLab turn into links, mentions and emoji.
_MARKUP_PATTERN = re.compile(r"[\\`*_\[\]<>|&~$#@!]|:(?=//|[\w+-]+:)|(?<=www)\.")


def format_markdown(page: Page) -> str:
    lines = [f"# {_escape_markdown(page.title)}"]
    if page.subtitle:
        lines += ["", _escape_markdown(page.subtitle)]
    for section in page.sections:
        lines += ["", f"## {section.title}", "", _format_row(section.header)]
        lines += ["|" + "---|" * len(section.header), *map(_format_row, section.rows)]
        if section.omitted_row_count:
            lines += ["", f"And {section.omitted_row_count:,} more; `--format json` has all."]
    return "\n".join(lines) + "\n"


def _format_row(cells: Row) -> str:
    return f"| {' | '.join(map(_escape_markdown, cells))} |"


def _escape_markdown(text: str) -> str:
    """Escape all markup in `text`, except code spans that contain only plain words."""
    parts = re.split(r"(`[\w :.-]+`)", sanitise_text(text))
    return "".join(
        part if position % 2 else _MARKUP_PATTERN.sub(r"\\\g<0>", part)
        for position, part in enumerate(parts)
    )
