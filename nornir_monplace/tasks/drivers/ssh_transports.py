"""Verifies the host key of each SSH transport that a driver opens, and closes it in the end.

NAPALM's drivers connect and log in within one call, and most pass no host key option on. All go
through `paramiko.Transport.start_client`, so that method is wrapped. The wrapper does nothing
outside `SshTransports.intercept`, so other users of Paramiko in the process are not affected.
"""

import socket
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import paramiko

from nornir_monplace.tasks.drivers.host_keys import HostKeyPolicy


class SshTransports:
    """The SSH transports of one driver. With `policy=None`, host keys are not verified."""

    def __init__(self, policy: HostKeyPolicy | None) -> None:
        self._policy = policy
        self._transports: list[paramiko.Transport] = []

    @contextmanager
    def intercept(self) -> Iterator[None]:
        """Track and verify the transports opened in the block, and close them all if it raises."""
        token = _INTERCEPTOR.set(self)
        try:
            yield
        except BaseException:
            self.close()
            raise
        finally:
            _INTERCEPTOR.reset(token)

    def close(self) -> None:
        while self._transports:
            self._transports.pop().close()

    def start_client(self, transport: paramiko.Transport, *args: Any, **kwargs: Any) -> None:
        self._transports.append(transport)
        if self._policy is None:
            _START_CLIENT(transport, *args, **kwargs)
            return
        is_direct = isinstance(transport.sock, socket.socket)
        name = self._policy.format_name(transport.getpeername()[1] if is_direct else None)
        # A host has keys of several types. Negotiate one that is on file.
        known_types = {key_type for key_type, _ in self._policy.find_keys(name)}
        if "ssh-rsa" in known_types:
            known_types |= {"rsa-sha2-512", "rsa-sha2-256"}
        # The class's list, since ncclient narrows the instance's to names that Paramiko 5 rejects.
        transport.get_security_options().key_types = sorted(
            type(transport)._preferred_keys, key=lambda key_type: key_type not in known_types
        )
        _START_CLIENT(transport, *args, **kwargs)
        self._policy.verify_key(name, transport.get_remote_server_key())


def _start_client(transport: paramiko.Transport, *args: Any, **kwargs: Any) -> None:
    if interceptor := _INTERCEPTOR.get():
        interceptor.start_client(transport, *args, **kwargs)
    else:
        _START_CLIENT(transport, *args, **kwargs)


_INTERCEPTOR: ContextVar[SshTransports | None] = ContextVar("ssh_interceptor", default=None)
_START_CLIENT = paramiko.Transport.start_client
paramiko.Transport.start_client = _start_client
