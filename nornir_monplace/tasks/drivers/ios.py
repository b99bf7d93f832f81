"""NAPALM's `ios` driver: `file prompt quiet`, SCP, and a timer on the whole config."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import override

from nornir_monplace.model.findings import Finding
from nornir_monplace.tasks.drivers.adapter import LineByLineAdapter, override_attributes

_QUIET_COMMAND = "file prompt quiet"
_SCP_COMMAND = "ip scp server enable"


class IosAdapter(LineByLineAdapter):
    @override
    def find_blocker(self, running: str) -> str | None:
        lines = _count_config_lines(running)
        if not getattr(self.driver, "inline_transfer", True) and _SCP_COMMAND not in lines:
            return (
                f"The driver copies the change by SCP. Configure `{_SCP_COMMAND}`, "
                "or set `inline_transfer` in `optional_args`."
            )
        if not getattr(self.driver, "auto_file_prompt", True) and _QUIET_COMMAND not in lines:
            return (
                f"Configure `{_QUIET_COMMAND}`, or take `auto_file_prompt` out of `optional_args`."
            )
        return None

    @override
    def iter_driver_side_effects(self, running: str) -> Iterator[Finding]:
        yield from super().iter_driver_side_effects(running)
        if not self._is_quiet_preconfigured(running):
            yield Finding(
                id="driver-adds-line",
                message=f"The driver configures `{_QUIET_COMMAND}` while it commits. "
                "The line stays if this process is killed.",
                remedy="Remove it then, or configure it yourself.",
            )

    @override
    @contextmanager
    def guard_commit(self, running: str) -> Iterator[None]:
        # With `auto_file_prompt`, the driver sets `_QUIET_COMMAND` and removes it on close.
        overrides = {"auto_file_prompt": False} if self._is_quiet_preconfigured(running) else {}
        connection = getattr(self.driver, "device", None)
        save = getattr(connection, "save_config", None)

        def save_without_quiet() -> str:
            if self.driver.prompt_quiet_changed:
                self.driver.device.send_config_set([f"no {_QUIET_COMMAND}"])
                self.driver.prompt_quiet_changed = self.driver.prompt_quiet_configured = False
            return save() if save else ""

        with (
            super().guard_commit(running),
            override_attributes(self.driver, **overrides),
            override_attributes(
                connection, **({"save_config": save_without_quiet} if save else {})
            ),
        ):
            yield

    @override
    def clean_up(self, before: str, running: str) -> None:
        if _QUIET_COMMAND in _count_config_lines(
            running
        ) and _QUIET_COMMAND not in _count_config_lines(before):
            # the driver removes it at the next save or close
            self.driver.prompt_quiet_changed = True

    def _is_quiet_preconfigured(self, running: str) -> bool:
        return _QUIET_COMMAND in _count_config_lines(running) and not getattr(
            self.driver, "prompt_quiet_changed", False
        )

    @override
    def end_timer(self, running: str, step: str) -> None:
        """End the confirm timer, which would restore the entire config, foreign changes included.

        If there are no foreign changes, revert immediately. Otherwise confirm, and the caller rolls
        back the lines of `step`.
        """
        if self.driver._get_pending_commits().get("user") != self.driver.username:
            return  # this session's timer has expired
        before, after = (
            _count_config_lines(running),
            _count_config_lines(self.driver.get_config("running")["running"]),
        )
        sent = _count_config_lines(step).keys() | {_QUIET_COMMAND}
        foreign = [line for line in after - before if line not in sent]
        foreign += [line for line in before - after if f"no {line}" not in sent]
        self.driver.cli(["configure confirm" if foreign else "configure revert now"])


def _count_config_lines(text: str) -> Counter[str]:
    return Counter(line for line in map(str.strip, text.splitlines()) if line and line[0] != "!")
