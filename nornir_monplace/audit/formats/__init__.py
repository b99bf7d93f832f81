"""Formats an audit or an inspection. Every format escapes the names that come from devices."""

from rich.console import Console

from nornir_monplace.audit.formats.junit import format_junit
from nornir_monplace.audit.formats.markdown import format_markdown
from nornir_monplace.audit.formats.page import Page, build_audit_page, build_inspection_page
from nornir_monplace.audit.formats.prometheus import format_audit_metrics
from nornir_monplace.audit.formats.table import format_page_table, print_page
from nornir_monplace.common.formatting import format_suggestion, sanitise_text
from nornir_monplace.errors import InputError
from nornir_monplace.files.documents import format_document
from nornir_monplace.model.audit import Audit, Inspection

_PAGE_FORMATTERS = {"table": format_page_table, "markdown": format_markdown}
_AUDIT_FORMATTERS = {"junit": format_junit, "prometheus": format_audit_metrics}


def audit_text(result: Audit | Inspection, format: str = "table") -> str:
    """Format an audit or an inspection as text.

    Args:
        result: What `audit_network` or `inspect_config` returned.
        format: table, json or markdown; for an audit also junit or prometheus.

    Returns:
        The formatted text.

    Raises:
        InputError: If `format` is not supported for `result`.
    """
    if format == "json":
        return format_document(result)
    if format in _PAGE_FORMATTERS:
        return _PAGE_FORMATTERS[format](_build_page(result))
    if format in _AUDIT_FORMATTERS and isinstance(result, Audit):
        return _AUDIT_FORMATTERS[format](result)
    formats = ["json", *_PAGE_FORMATTERS, *(_AUDIT_FORMATTERS if isinstance(result, Audit) else ())]
    raise InputError(
        f"There is no format {format!r}.{format_suggestion(format, formats)} "
        f"Use one of {', '.join(formats)}."
    )


def print_table(result: Audit | Inspection, console: Console) -> None:
    """Print `result` in the table format, with the width and colours of `console`."""
    print_page(_build_page(result), console)


def format_result_title(result: Audit | Inspection) -> str:
    return sanitise_text(_build_page(result).title)


def _build_page(result: Audit | Inspection) -> Page:
    return build_audit_page(result) if isinstance(result, Audit) else build_inspection_page(result)
