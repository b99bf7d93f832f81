"""The errors that callers may catch, and the exit code that each one means."""

from enum import IntEnum


class ExitCode(IntEnum):
    """The exit status of a command.

    Attributes:
        DONE: Success.
        NOT_MET: The goal or the audit is not met.
        BAD_INPUT: An input or the usage is invalid.
        DEVICE: A device could not be read or changed.
        ABORTED: Output was lost, memory ran out, or an internal error occurred.
    """

    DONE = 0
    NOT_MET = 1
    BAD_INPUT = 2
    DEVICE = 3
    # Output was lost, memory ran out, or an internal error occurred.
    ABORTED = 4


class MonplaceError(Exception):
    """Base class of the package's errors. The message gives the location, cause and remedy.

    Attributes:
        exit_code: The `ExitCode` of a command that ends with this error.
    """

    exit_code = ExitCode.BAD_INPUT


class InputError(MonplaceError):
    """A file, setting or argument is invalid or exceeds a documented limit. Exit code 2."""


class GoalError(MonplaceError):
    """No plan meets the policy. Exit code 1.

    The message gives the achievable result and the limiting constraint.
    """

    exit_code = ExitCode.NOT_MET


class DeviceError(MonplaceError):
    """A device could not be read or changed. Exit code 3."""

    exit_code = ExitCode.DEVICE
