"""TLS certificate verification for eAPI and NX-API: pinned on first use, or signed by a CA."""

import hashlib
import socket
import ssl
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self, override

from nornir_monplace.tasks.drivers.trust_store import (
    IdentityError,
    append_entry,
    lock_store,
    read_entries,
)

_KNOWN_CERTIFICATES = "~/.config/monplace/known_certificates"


class PinningContext(ssl.SSLContext):
    """Verifies each connection after its handshake, before any request is sent.

    `options` are NAPALM's `optional_args`. Each line of the file is `HOST:PORT SHA256`, and a
    host's last line is the one in force.
    """

    def __new__(cls, *_: object) -> Self:
        return super().__new__(cls, ssl.PROTOCOL_TLS_CLIENT)

    def __init__(self, hostname: str, options: Mapping[str, Any]) -> None:
        self.check_hostname = False
        self.verify_mode = ssl.CERT_NONE
        self._hostname = hostname
        self._name = f"{hostname.lower()}:{options.get('port') or 443}"
        self._path = Path(options.get("known_certificates") or _KNOWN_CERTIFICATES).expanduser()
        self._accepted_fingerprint: str | None = None

    @override
    def wrap_socket(self, *args: Any, **kwargs: Any) -> ssl.SSLSocket:
        connection = super().wrap_socket(*args, **kwargs)
        try:
            self._verify_certificate(connection)
        except BaseException:
            connection.close()
            raise
        return connection

    def _verify_certificate(self, connection: ssl.SSLSocket) -> None:
        fingerprint = _compute_fingerprint(connection)
        if fingerprint == self._accepted_fingerprint:
            return
        if (pinned := self._read_pin()) != fingerprint:
            is_renewal = pinned is not None and self._is_signed_by_ca(connection)
            with lock_store(self._path, "known_certificates"):
                pinned = self._read_pin()  # another worker may have recorded one meanwhile
                if pinned not in (None, fingerprint) and not is_renewal:
                    raise IdentityError(
                        f"its TLS certificate has changed, to SHA-256 {fingerprint}",
                        "No credential was sent. If the device shows that fingerprint, delete "
                        f"the lines of {self._name} from {self._path}.",
                    )
                if pinned != fingerprint:
                    append_entry(self._path, self._name, fingerprint)
        self._accepted_fingerprint = fingerprint

    def _read_pin(self) -> str | None:
        pins = {fields[0].lower(): "".join(fields[1:2]) for fields in read_entries(self._path)}
        return pins[self._name].replace(":", "").lower() if self._name in pins else None

    def _is_signed_by_ca(self, connection: ssl.SSLSocket) -> bool:
        """Whether a trusted CA signed the certificate of `connection`.

        It opens a second connection, since `ssl` validates a chain only during a handshake.
        """
        context, timeout_s = ssl.create_default_context(), connection.gettimeout()
        context.verify_flags &= ~ssl.VERIFY_X509_STRICT  # private CAs often omit extensions
        try:
            with (
                socket.create_connection(connection.getpeername()[:2], timeout_s) as raw,
                context.wrap_socket(raw, server_hostname=self._hostname) as verified,
            ):
                return _compute_fingerprint(verified) == _compute_fingerprint(connection)
        except OSError:
            return False


def _compute_fingerprint(connection: ssl.SSLSocket) -> str:
    return hashlib.sha256(connection.getpeercert(binary_form=True) or b"").hexdigest()
