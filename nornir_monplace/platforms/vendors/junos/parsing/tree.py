"""A Junos config, curly or `set` form, as one tree with a word at each level.

    tree = parse(text)
    for unit in tree.get_section("interfaces", "xe-0/0/0", "unit").children:
        sampled = unit.has_path("family", "inet", "sampling", "input")

The tree holds what is in force: inactive statements are gone, and groups and interface ranges
are applied. Logical systems are left out.
"""

from collections.abc import Iterator

from nornir_monplace.platforms.parsing.statements import Statement
from nornir_monplace.platforms.vendors.junos.parsing.inheritance import apply_groups, apply_ranges
from nornir_monplace.platforms.vendors.junos.parsing.node import Node
from nornir_monplace.platforms.vendors.junos.parsing.syntax import read_statements

__all__ = ["Node", "list_statements", "parse"]

# Annotations, which may stand at any level and configure nothing.
_ANNOTATIONS = frozenset({"apply-macro", "apply-flags"})


def parse(text: str) -> Node:
    root = read_statements(text)
    for other_router in ("logical-systems", "logical-routers", "tenants"):
        root.words.pop(other_router, None)
    apply_ranges(root)
    apply_groups(root)
    return root


def list_statements(root: Node) -> Iterator[Statement]:
    """Every statement as its path. Of the firewall, only the filters that sample."""
    for node in root.children:
        if node.name != "firewall":
            yield from _list_paths(node, ())
    firewall = root.get_section("firewall")
    for family in ((), *(("family", name) for name in firewall.get_values("family"))):
        for node in firewall.get_section(*family, "filter").children:
            if any(term.has_path("then", "sample") for term in node.get_section("term").children):
                yield from _list_paths(node, ("firewall", *family, "filter"))


def _list_paths(node: Node, parent_path: tuple[str, ...]) -> Iterator[Statement]:
    path = (*parent_path, node.name)
    if not node.words:
        yield Statement((), path, node.line_number)
    for child in node.words.values():
        if child.name not in _ANNOTATIONS:
            yield from _list_paths(child, path)
