"""The definition of every finding id, loaded from `finding_types/*.toml`."""

import tomllib
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from types import MappingProxyType

from pydantic import Field

from nornir_monplace.model.base import Frozen
from nornir_monplace.model.findings import Severity

_TYPES_DIRECTORY = Path(__file__).with_name("finding_types")


class FindingType(Frozen):
    id: str = Field(pattern=r"^[a-z0-9]+(-[a-z0-9]+)+$")
    # A heading of docs/reference/findings.md.
    topic: str
    # The usual severity. The code that raises a finding can choose another.
    severity: Severity
    meaning: str = Field(min_length=1)
    remedy: str = Field(min_length=1)


@cache
def load_finding_catalog(directory: Path = _TYPES_DIRECTORY) -> Mapping[str, FindingType]:
    """Return the finding types by id. Raises ValueError if an id is defined twice."""
    catalog: dict[str, FindingType] = {}
    for path in sorted(directory.glob("*.toml")):
        for finding_id, fields in tomllib.loads(path.read_text(encoding="utf-8")).items():
            if finding_id in catalog:
                raise ValueError(f"{path.name}: finding id {finding_id!r} is already defined")
            catalog[finding_id] = FindingType(id=finding_id, **fields)
    return MappingProxyType(catalog)


def get_finding_topic(finding_id: str) -> str | None:
    """Return None for an id that is not in the catalog, as one in a stored file can be."""
    finding_type = load_finding_catalog().get(finding_id)
    return finding_type.topic if finding_type else None
