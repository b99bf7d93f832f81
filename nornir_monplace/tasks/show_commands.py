"""Running a show command through NAPALM's `cli`, or reading its output from a recording."""

import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from napalm.pyIOSXR.exceptions import IteratorIDError
from nornir.core.task import Task

from nornir_monplace.errors import DeviceError, InputError
from nornir_monplace.files.text import read_text
from nornir_monplace.platforms import find_platform
from nornir_monplace.platforms.core.show_commands import Subject
from nornir_monplace.tasks.inventory.connection import (
    close_driver,
    describe_driver_error,
    get_driver,
    is_recorded,
    is_session_error,
)

# IOS and NX-OS, and EOS over SSH, return this as the command's output.
_NOT_AUTHORIZED = re.compile(
    r"^\W*(command authorization failed|authorization denied|permission denied"
    r"|this command is not authorized)",
    re.IGNORECASE | re.MULTILINE,
)


class CommandRunner:
    """Runs show commands on the task's host."""

    def __init__(self, task: Task, poll_index: int = 0) -> None:
        """`poll_index` selects among a recording's files of one command, in order of call."""
        self._poll_index = poll_index
        self._task = task
        # Why the device rejected a command, for the first that it rejected.
        self.rejection: str | None = None

    def run(self, command: str, encoding: str = "text") -> str:
        """Return the output of `command`, or "" if the device rejects it.

        Raises InputError if the driver has no `cli` or the session is broken.
        """
        driver = get_driver(self._task)
        if is_recorded(self._task.host):
            files = find_recordings(driver, re.sub("[^a-zA-Z0-9]+", "_", command))
            return read_text(files[self._poll_index]) if self._poll_index < len(files) else ""
        # Many third-party drivers take no `encoding`.
        options = {} if encoding == "text" else {"encoding": encoding}
        try:
            replies = driver.cli([command], **options)
            # The iosxr_netconf driver returns this class in place of raising it.
            if replies is NotImplementedError:
                raise NotImplementedError
            reply = replies[command]
        except NotImplementedError:
            raise InputError("its NAPALM driver has no `cli`") from None
        except Exception as error:
            if not (is_session_error(error) or isinstance(error, IteratorIDError)):
                return self._record_rejection(f"`{command}` failed: {describe_driver_error(error)}")
            close_driver(self._task.host)  # a late reply would be read as the next command's
            raise InputError(describe_driver_error(error)) from None
        output = reply if isinstance(reply, str) else json.dumps(reply, default=str)
        if _NOT_AUTHORIZED.search(output[:200]):
            return self._record_rejection(f"the account is not authorized to run `{command}`")
        return output

    def read_subject(self, platform_name: str | None, subject: Subject) -> Mapping[str, Any]:
        """Return the first non-empty parsed output for `subject`, or {} with `rejection` set on
        failure.
        """
        platform, self.rejection = find_platform(platform_name), None
        commands = platform.get_show_commands(subject) if platform else []
        try:
            for command in commands:
                if values := command.parse(self.run(command.command)):
                    self.rejection = None
                    return values
        except InputError as error:
            self.rejection = str(error)
        except DeviceError as error:
            self.rejection = describe_driver_error(error)
        if commands:
            self._record_rejection(f"`{commands[0].command}` listed none")
        return {}

    def _record_rejection(self, reason: str) -> str:
        self.rejection = self.rejection or reason
        return ""


def find_recordings(driver: Any, command: str) -> list[Path]:
    """The mock driver's files for a command, in the order of the `cli` calls that made them."""
    files = Path(driver.path).glob(f"cli.*.{command}.*") if driver.path else ()
    return sorted(files, key=lambda file: (file.name.split(".")[1].zfill(9), file.name))
