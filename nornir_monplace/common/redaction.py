"""Remove passwords from text that may quote a URL."""

import re

# An optional, possibly mistyped scheme, then `user:`, then everything up to the last `@`.
_USERINFO = re.compile(r"(?<![^\s'\"(=])((?:[\w+.-]*[:;]?[/\\]+)?[^\s:@]*:)\S+@")


def redact_passwords(text: str) -> str:
    """Replace the password of each `user:password@host` in `text`, with or without a scheme."""
    return _USERINFO.sub(r"\1***@", text) if "@" in text else text
