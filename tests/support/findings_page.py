"""Generates the tables of docs/reference/findings.md: `python -m tests.support.findings_page`."""

import re
from pathlib import Path

from nornir_monplace.model.finding_catalog import load_finding_catalog

PAGE_PATH = Path(__file__).parents[2] / "docs/reference/findings.md"


def list_topics(page: str) -> list[str]:
    return re.findall(r"^## (.*)$", page, re.MULTILINE)


def render_page(page: str) -> str:
    """Return `page` with the table at the end of each `##` section rebuilt from the catalog."""
    introduction, *sections = page.split("\n## ")
    return "\n## ".join([introduction, *map(_render_section, sections)])


def _render_section(section: str) -> str:
    prose = section.partition("\n|")[0].rstrip()
    topic = prose.partition("\n")[0]
    rows = [
        (f"`{entry.id}`", entry.severity, entry.meaning, entry.remedy)
        for entry in load_finding_catalog().values()
        if entry.topic == topic
    ]
    lines = ["| " + " | ".join(cell.replace("|", r"\|") for cell in row) + " |" for row in rows]
    header = ["| Id | Usual severity | Meaning | Remedy |", "|---|---|---|---|"]
    return "\n".join([prose, "", *header, *lines, ""])


if __name__ == "__main__":
    PAGE_PATH.write_text(render_page(PAGE_PATH.read_text(encoding="utf-8")), encoding="utf-8")
