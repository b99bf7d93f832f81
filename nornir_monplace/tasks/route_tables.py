"""Fetch a device's routing table."""

from functools import partial

from nornir.core.task import Task

from nornir_monplace import platforms
from nornir_monplace.errors import DeviceError, InputError
from nornir_monplace.model.route_table import RouteTable
from nornir_monplace.model.snapshot import Device
from nornir_monplace.tasks.inventory.connection import (
    describe_driver_error,
    get_driver,
    is_recorded,
)
from nornir_monplace.tasks.show_commands import CommandRunner, find_recordings

NOT_RECORDED = "its recording has none"


def read_table(task: Task, device: Device) -> RouteTable | str:
    """The routing table of the task's host, or why it has none."""
    reader = platforms.get_platform(device.platform).tables if device.platform else None
    runner = CommandRunner(task)
    try:
        if is_recorded(task.host) and not find_recordings(get_driver(task), "*route*"):
            return NOT_RECORDED
        if reader is None:
            return "we cannot read this platform's tables"
        return reader.fetch(
            partial(runner.run, encoding=reader.encoding),
            _detect_ip_versions(device),
            _has_vrfs(device),
        )
    except InputError as error:
        return f"{error}; {runner.rejection}" if runner.rejection else str(error)
    except DeviceError as error:
        return describe_driver_error(error)


def _detect_ip_versions(device: Device) -> set[int]:
    addresses = [interface.addresses for interface in device.interfaces]
    addresses += (
        interface.addresses
        for interface in (device.config.routing.interfaces if device.config else ())
    )
    return (
        {4, 6}
        if any(
            ":" in address for interface_addresses in addresses for address in interface_addresses
        )
        else {4}
    )


def _has_vrfs(device: Device) -> bool:
    return device.config is None or any(
        interface.vrf for interface in device.config.routing.interfaces
    )
