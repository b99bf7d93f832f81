"""Renders settings as config lines with Jinja2. Every substituted word must be a single token."""

import re
from collections.abc import Iterable, Iterator
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from jinja2 import (
    Environment,
    FileSystemLoader,
    StrictUndefined,
    TemplateSyntaxError,
    UndefinedError,
)

from nornir_monplace.common.formatting import format_suggestion
from nornir_monplace.errors import InputError
from nornir_monplace.model.monitoring import Setting
from nornir_monplace.platforms.core.plugins import list_plugin_template_roots
from nornir_monplace.platforms.core.settings import parse_address
from nornir_monplace.resources import get_template_root

_TOKEN = re.compile(r"[A-Za-z0-9_][A-Za-z0-9_.:/+=@-]{0,127}")
# Matches an interface range such as `Ethernet1-48`, which is rejected as an interface name.
_RANGE = re.compile(r"[A-Za-z-]+[\d/.]*\d-\d[\d/.]*")


class HostTemplates(NamedTuple):
    """The user's template directory, and the Nornir host that templates get as `host`."""

    directory: Path | None
    host: object | None = None


TemplateSource = Path | HostTemplates | None


def is_token(word: str) -> bool:
    """Whether a word can only ever be one argument of one command."""
    return _TOKEN.fullmatch(word) is not None


def is_interface(word: str) -> bool:
    return is_token(word) and not _RANGE.fullmatch(word)


def find_unsafe_words(setting: Setting) -> Iterator[str]:
    """Yield the words of `setting` that are not safe to substitute into a command."""
    words: list[str | None] = [setting.family]
    # `name`, `value` and `uses` may each contain several space-separated words.
    words += " ".join((setting.name, setting.value or "", *setting.uses)).split(" ")
    if (collector := setting.collector) is not None:
        words += (collector.address, collector.vrf, collector.source)
    if (probe := setting.probe) is not None:
        words += (probe.name, probe.target, probe.source, probe.vrf)
    yield from (word for word in words if word and not is_token(word))
    if setting.interface is not None and not is_interface(setting.interface):
        yield setting.interface


def _list_template_roots() -> list[Path]:
    return [get_template_root(), *list_plugin_template_roots()]


def check_template_directory(templates: Path) -> None:
    """Raise InputError unless `templates` is a directory whose templates each override a shipped
    one or start with `_` or `.`.
    """
    if not templates.is_dir():
        raise InputError(f"{templates}: no such directory of templates. Check the path.")
    shipped = {
        p.relative_to(root).as_posix()
        for root in _list_template_roots()
        for p in root.rglob("*.j2")
    }
    for path in sorted(templates.rglob("*.j2")):
        name = path.relative_to(templates).as_posix()
        if name not in shipped and not path.name.startswith(("_", ".")):
            raise InputError(
                f"{path}: overrides no shipped template.{format_suggestion(name, shipped)} "
                "Rename it; a file that is only included starts with `_`."
            )


@lru_cache(maxsize=16)
def build_environment(templates: Path | None = None) -> Environment:
    """Return a Jinja2 environment that searches the `templates` directory, then the shipped
    templates.
    """
    if templates is not None:
        check_template_directory(templates)
    directories = (
        _list_template_roots() if templates is None else [templates, *_list_template_roots()]
    )
    jinja_environment = Environment(
        loader=FileSystemLoader(directories, encoding="utf-8-sig"),
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    jinja_environment.tests["address"] = lambda word: parse_address(word) is not None
    jinja_environment.tests["ipv6"] = lambda word: ":" in (parse_address(word) or "")
    jinja_environment.filters["clock"] = lambda s: f"{s // 3600:02}:{s // 60 % 60:02}:{s % 60:02}"
    return jinja_environment


def render_template(name: str, templates: Path | None, /, **values: Any) -> str:
    """The text of one template, such as `eos/port.j2`."""
    jinja_environment = build_environment(None if templates is None else Path(templates).resolve())
    try:
        return jinja_environment.get_template(name).render(values)
    except TemplateSyntaxError as error:
        location = f"{error.filename or name}, line {error.lineno}"
        raise InputError(f"{location}: {error.message}. Correct the template.") from None
    except UndefinedError as error:
        is_offline = isinstance(values.get("host"), dict)
        hint = " `host` has data only with an inventory, as in `render -c` and `push`."
        raise InputError(
            f"Template {name}: {error}. Correct the template.{hint if is_offline else ''}"
        ) from None
    except Exception as error:  # a user's template can raise any exception
        raise InputError(f"Template {name}: {error}. Correct the template.") from None


def join_sections(blocks: Iterable[str]) -> list[str]:
    """The blocks' lines, without comments. A section that is still open is not opened again."""
    lines: list[str] = []
    section = None
    for block in blocks:
        for line in block.splitlines():
            line = line.rstrip()
            if not line or line.lstrip().startswith(("!", "#", "/*")) or line == section:
                continue
            if not line[0].isspace():
                section = line
            lines.append(line)
    return lines


def join_with_newlines(lines: Iterable[str]) -> str:
    return "".join(f"{line}\n" for line in lines)
