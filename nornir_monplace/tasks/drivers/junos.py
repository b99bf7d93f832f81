"""Whether a `commit confirmed` is pending, which NAPALM's `junos` driver often gets wrong.

The driver reads one comment of the last commit. A user's own comment hides the timer from it, and
a timer that `commit check` confirmed long ago looks pending for ever.
"""

import re
from collections.abc import Mapping
from typing import Any, override

from jnpr.junos.exception import RpcError
from napalm.junos import JunOSDriver

from nornir_monplace.tasks.drivers.adapter import Adapter

_TIMER = re.compile(r"commit confirmed, rollback in (\d+) ?min")
# Junos starts a rollback up to a minute after it is due.
_ROLLBACK_GRACE_S = 90


class JunosAdapter(Adapter):
    @override
    @classmethod
    def build_default_options(cls, hostname: str, options: Mapping[str, Any]) -> dict[str, Any]:
        return {"huge_tree": True}  # otherwise lxml rejects a config of over 10 MB

    @override
    def has_pending_commit(self) -> bool:
        if type(self.driver).has_pending_commit is not JunOSDriver.has_pending_commit:
            return super().has_pending_commit()  # a subclass overrides it
        try:
            last_commit = self.driver.device.rpc.get_commit_information().find("commit-history")
        except RpcError:
            # The driver's answer gives the seconds that are left.
            return any(self.driver._get_pending_commits().values())
        commit_text = "" if last_commit is None else " ".join(last_commit.itertext())
        if not (timer := _TIMER.search(commit_text)):
            return False
        now = self.driver.device.rpc.get_system_uptime_information().find(".//current-time")
        return (
            _parse_timestamp_s(now)
            < _parse_timestamp_s(last_commit) + 60 * int(timer[1]) + _ROLLBACK_GRACE_S
        )


def _parse_timestamp_s(element: Any) -> int:
    return int(element.find("date-time").attrib["seconds"])
