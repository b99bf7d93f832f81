"""Encode device and site names as file names."""

import re
from collections import Counter
from collections.abc import Iterable
from hashlib import sha256
from urllib.parse import quote

# Characters in a file's stem. A longer name is truncated and ends in a hash.
_MAX_STEM_LENGTH = 200


def encode_file_name(name: str) -> str:
    """Encode `name` as one safe path component. Distinct names give distinct results."""
    quoted = quote(name, safe="", errors="replace")
    quoted = re.sub(r"^[.-]|\.$", lambda match: f"%{ord(match[0]):02X}", quoted)
    if len(quoted) <= _MAX_STEM_LENGTH:
        return quoted
    return f"{quoted[: _MAX_STEM_LENGTH - 13]}~{sha256(quoted.encode()).hexdigest()[:12]}"


def assign_file_names(names: Iterable[str]) -> dict[str, str]:
    """Map each name to a file stem that is unique on a case-insensitive file system too."""
    stems: dict[str, str] = {}
    counts: Counter[str] = Counter()
    for name in names:
        stem = encode_file_name(name)
        counts[stem.lower()] += 1
        stems[name] = stem if counts[stem.lower()] == 1 else f"{stem}+{counts[stem.lower()]}"
    return stems
