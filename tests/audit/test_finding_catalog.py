"""The finding catalog, the source and docs/reference/findings.md name the same ids."""

import ast
import re
from pathlib import Path

import pytest

import nornir_monplace
from nornir_monplace.model.finding_catalog import load_finding_catalog
from tests.support.findings_page import PAGE_PATH, list_topics, render_page

SOURCES = {
    path: path.read_text(encoding="utf-8")
    for path in Path(nornir_monplace.__file__).parent.rglob("*.py")
}
ID_LITERAL = r'"([a-z0-9]+(?:-[a-z0-9]+)+)"'


def list_finding_factories(source):
    """Return the functions that pass their first parameter on as a finding's `id`."""
    if not re.search(r"\bid=[a-z_]", source):
        return []
    return [
        node.name
        for node in ast.walk(ast.parse(source))
        if isinstance(node, ast.FunctionDef)
        and (parameters := [arg.arg for arg in node.args.args if arg.arg != "self"])
        and re.search(rf"\bid={parameters[0]}\b", ast.unparse(node))
    ]


def test_every_raised_id_is_in_the_catalog():
    factories = {path: list_finding_factories(source) for path, source in SOURCES.items()}
    public = [name for names in factories.values() for name in names if name[0] != "_"]
    raised = {}
    for path, source in SOURCES.items():
        callees = "|".join([*public, *factories[path]])
        pattern = rf"(?:\bid=|\b(?:{callees})\()\s*{ID_LITERAL}(?: if [^,]* else {ID_LITERAL})?"
        raised |= {name: path.name for pair in re.findall(pattern, source) for name in pair if name}
    catalog = load_finding_catalog()

    assert {name: path for name, path in raised.items() if name not in catalog} == {}
    # The scan finds nearly all ids, so that a change of style cannot make this test vacuous.
    assert len(raised) > 0.9 * len(catalog)


def test_every_catalog_entry_is_used_in_the_source():
    literals = {name for source in SOURCES.values() for name in re.findall(ID_LITERAL, source)}

    assert load_finding_catalog().keys() - literals == set()


def test_every_topic_is_a_heading_of_the_page():
    topics = {entry.topic for entry in load_finding_catalog().values()}

    assert topics == set(list_topics(PAGE_PATH.read_text(encoding="utf-8")))


def test_the_page_is_up_to_date():
    page = PAGE_PATH.read_text(encoding="utf-8")

    assert page == render_page(page), "run `python -m tests.support.findings_page`"


def test_an_id_defined_twice_is_rejected(tmp_path):
    entry = '["a-b"]\ntopic = "Probes"\nseverity = "info"\nmeaning = "M."\nremedy = "R."\n'
    for name in ("first", "second"):
        (tmp_path / f"{name}.toml").write_text(entry)

    with pytest.raises(ValueError, match=r"second\.toml: finding id 'a-b' is already defined"):
        load_finding_catalog(tmp_path)
