"""A config's lines, without what a terminal or a backup tool added to them."""

import re

_ESCAPE = re.compile(r"\x1b\[[0-9;?]{0,20}[A-Za-z]|\x1b[=>]")
_PAGER = r"(?:--More--|<--- More --->|---\(more(?: \d{1,3}%)?\)---)"
# A pager erases its prompt with backspaces or a carriage return, then prints the next line.
_PAGER_ERASED = re.compile(
    rf" ?{_PAGER} ?(?:\x08{{1,99}} {{1,99}}\x08{{1,99}}|\r {{1,99}}\r|\r(?!\n))"
)
# In text from a screen or log that dropped the backspaces, the erasing spaces remain.
_PAGER_RESIDUE = re.compile(rf"^ ?{_PAGER}(?: {{9,10}}| )?", re.MULTILINE)
_ENDS_AT_PAGER = re.compile(rf"{_PAGER}[\s\x00-\x1f]*(?:[\w./:@()-]+[#>][^\n]*\s*)?\Z")
_TAIL_CHARACTERS = 2000
_CONTROL = re.compile(r"[\x00-\x02\x04-\x08\x0b\x0c\x0e-\x1f\x7f\ufeff]")


def clean_lines(text: str) -> list[str]:
    """The lines of `text`. Only line feeds and returns end one: a description may hold U+2028."""
    text = _ESCAPE.sub("", text)
    # Looking for a pager's prompt is slow, and few configs have one.
    paged = "--More--" in text or "- More -" in text or "-(more" in text
    text = _CONTROL.sub("", _PAGER_ERASED.sub("", text) if paged else text)
    text = _PAGER_RESIDUE.sub("", text) if paged else text
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ").split("\n")


def has_trailing_pager(text: str) -> bool:
    """Whether nothing but a command prompt follows the last pager prompt in `text`."""
    return _ENDS_AT_PAGER.search(_ESCAPE.sub("", text[-_TAIL_CHARACTERS:])) is not None
