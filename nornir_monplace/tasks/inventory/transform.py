"""The Nornir transform function that puts a plan's host_vars into each host's data.

Nornir imports every installed transform function at start-up, so the other imports are deferred.
"""

import logging
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING

from nornir.core.inventory import Host

from nornir_monplace.errors import InputError

if TYPE_CHECKING:
    from nornir_monplace.model.plan import Plan

TRANSFORM_NAME = "monplace_host_vars"
_LOGGER = logging.getLogger(__name__)


def load_host_vars(host: Host, plan_file: str | Path = "plan.json") -> None:
    """Add the plan's variables under `monplace` in `host.data`, beside the host's settings.

    A host that the plan lacks, or has no variables for, is left as it is.
    """
    from nornir_monplace.export.variables import build_host_vars
    from nornir_monplace.files.documents import get_rates_path
    from nornir_monplace.model.host_vars import VARIABLES_KEY
    from nornir_monplace.tasks.inventory.settings import merge_setting_layers

    path = Path(plan_file).expanduser().resolve()
    stats = [file.stat() for file in (path, get_rates_path(path)) if file.is_file()]
    plan = _read_cached_plan(path, tuple((s.st_ino, s.st_mtime_ns, s.st_size) for s in stats))
    if host.name not in plan.devices:
        return
    try:
        variables = build_host_vars(plan, host.name)[VARIABLES_KEY]
    except InputError as error:
        _LOGGER.warning("%s has no variables from %s: %s", host.name, path, error)
        return
    # This key shadows that of the groups and defaults, so merge their settings into it.
    host.data[VARIABLES_KEY] = merge_setting_layers(host) | variables


@lru_cache(maxsize=1)
def _read_cached_plan(path: Path, _file_versions: tuple[object, ...]) -> Plan:
    from nornir_monplace.files.documents import read_plan

    return read_plan(path)
