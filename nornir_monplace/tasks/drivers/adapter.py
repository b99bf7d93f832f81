"""Works around the unsafe defaults and side effects of NAPALM's drivers."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, override

from nornir_monplace.errors import DeviceError
from nornir_monplace.model.findings import Finding
from nornir_monplace.tasks.drivers.ssh_transports import SshTransports

# Netmiko's timeout for saving a config. A lower `read_timeout_override` is raised to it.
_MIN_SAVE_TIMEOUT_S = 100


class ConcurrentCommitError(DeviceError):
    """The device rejected a commit, whole, because another session committed first."""


class Adapter:
    """For a driver that needs no workaround. `running` is the text of the last config read."""

    def __init__(self, driver: Any) -> None:
        self.driver = driver
        # The driver sent the change, and the device rejected part of it.
        self.merge_failed = False

    @classmethod
    def build_default_options(cls, hostname: str, options: Mapping[str, Any]) -> dict[str, Any]:
        """Defaults for `optional_args`. The inventory's `options` override them."""
        return {}

    def guard_connection(self, transports: SshTransports) -> None:
        """Make the open driver verify reconnects and always disconnect on `close`. Call it once."""
        close = self.driver.close

        def close_transports() -> None:
            try:
                close()
            finally:  # drivers skip the disconnect when their last command times out
                transports.close()

        self.driver.open = transports.intercept()(self.driver.open)
        self.driver.close = close_transports

    def call_getter(self, getter: str, **arguments: Any) -> Any:
        return getattr(self.driver, getter)(**arguments)

    def find_blocker(self, running: str) -> str | None:
        """Return why a commit on the config `running` would fail, or None if no reason is known."""
        return None

    def iter_driver_side_effects(self, running: str) -> Iterator[Finding]:
        yield from ()

    @contextmanager
    def guard_commit(self, running: str) -> Iterator[None]:
        """Wrap the load, commit, read-back and confirm of one step in driver workarounds."""
        yield

    def has_pending_commit(self) -> bool:
        return bool(self.driver.has_pending_commit())

    def end_timer(self, running: str, step: str) -> None:
        """End the confirm timer after a failed timed commit. By default it is left to expire."""

    def clean_up(self, before: str, running: str) -> None:
        """Remove the lines that a lost connection's driver added between `before` and `running`."""


class LineByLineAdapter(Adapter):
    """Adapter for the `ios`, `nxos` and `nxos_ssh` drivers, whose merge is not atomic.

    After a failed merge they restore the entire config, which discards concurrent changes. That is
    disabled, and the caller reverts only the managed lines.
    """

    @override
    def iter_driver_side_effects(self, running: str) -> Iterator[Finding]:
        yield Finding(
            id="driver-leaves-files",
            severity="info",
            message="The driver leaves a copy of the config on flash, as rollback_config.txt.",
        )

    @override
    @contextmanager
    def guard_commit(self, running: str) -> Iterator[None]:
        connection = getattr(self.driver, "device", None)
        timeout_s = getattr(connection, "read_timeout_override", None)
        overrides = {"read_timeout_override": max(timeout_s or 0, _MIN_SAVE_TIMEOUT_S)}
        with (
            override_attributes(self.driver, rollback=self._note_failure),
            override_attributes(connection, **(overrides if timeout_s else {})),
        ):
            yield

    def _note_failure(self) -> None:
        self.merge_failed = True


@contextmanager
def override_attributes(target: Any, **attributes: Any) -> Iterator[None]:
    """Set `attributes` on `target` temporarily, since other Nornir tasks share the driver."""
    previous = {name: vars(target)[name] for name in attributes if name in vars(target)}
    for name, value in attributes.items():
        setattr(target, name, value)
    try:
        yield
    finally:
        for name in attributes:
            if name in previous:
                setattr(target, name, previous[name])
            else:
                delattr(target, name)
