"""The list of checks. To add one, add a module that defines `CHECK` to `checks/`."""

from importlib import import_module
from pkgutil import iter_modules

from nornir_monplace.audit import checks
from nornir_monplace.audit.check import AuditCheck


def list_checks() -> list[AuditCheck]:
    modules = iter_modules(checks.__path__, prefix=f"{checks.__name__}.")
    catalog = [import_module(module.name).CHECK for module in modules]
    return sorted(catalog, key=lambda check: check.order)
