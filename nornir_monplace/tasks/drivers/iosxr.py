"""NAPALM's `iosxr` driver: its commit retry, its reconnects and its XML parser's size limit."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NoReturn, override

from lxml import etree
from napalm.pyIOSXR import IOSXR

from nornir_monplace.tasks.drivers.adapter import (
    Adapter,
    ConcurrentCommitError,
    override_attributes,
)
from nornir_monplace.tasks.drivers.ssh_transports import SshTransports


class IosxrAdapter(Adapter):
    @override
    def guard_connection(self, transports: SshTransports) -> None:
        super().guard_connection(transports)
        if isinstance(agent := getattr(self.driver, "device", None), IOSXR):
            # The agent's getters reconnect a dead session, so verify those connections too.
            agent.open = transports.intercept()(agent.open)
            agent._execute_rpc = _allow_huge_xml()(agent._execute_rpc)

    @override
    @contextmanager
    def guard_commit(self, running: str) -> Iterator[None]:
        """After error 0x41866c00, the driver would load the merged config and commit all of it.

        Its retry starts with `get_candidate_config`, which a commit calls nowhere else.
        """
        agent = getattr(self.driver, "device", None)
        overrides = {"get_candidate_config": _abort_retry} if isinstance(agent, IOSXR) else {}
        with override_attributes(agent, **overrides):
            yield


def _abort_retry(**_: Any) -> NoReturn:
    raise ConcurrentCommitError(
        "Another session committed after its config was read, so it rejected this commit. "
        "Run the command again."
    )


@contextmanager
def _allow_huge_xml() -> Iterator[None]:
    """Lift lxml's limit of 10 MB on a text node, for the current thread only."""
    previous = etree.get_default_parser()
    etree.set_default_parser(etree.XMLParser(huge_tree=True, resolve_entities=False))
    try:
        yield
    finally:
        etree.set_default_parser(previous)
