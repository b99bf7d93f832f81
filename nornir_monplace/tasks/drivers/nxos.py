"""NAPALM's `nxos` driver, whose NX-API client accepts any certificate by default."""

from collections.abc import Mapping
from typing import Any, override

import requests
from napalm.nxapi_plumbing.api_client import RPCBase
from napalm.nxapi_plumbing.errors import NXAPIAuthError
from requests.adapters import HTTPAdapter
from urllib3 import disable_warnings
from urllib3.exceptions import InsecureRequestWarning

from nornir_monplace.tasks.drivers.adapter import LineByLineAdapter
from nornir_monplace.tasks.drivers.certificates import PinningContext


class NxapiAdapter(LineByLineAdapter):
    @override
    @classmethod
    def build_default_options(cls, hostname: str, options: Mapping[str, Any]) -> dict[str, Any]:
        return {"ssl_verify": PinningContext(hostname, options)}


class _PinningTransport(HTTPAdapter):
    def __init__(self, context: PinningContext) -> None:
        super().__init__()
        self._context = context

    @override
    def build_connection_pool_key_attributes(self, *args: Any, **kwargs: Any) -> Any:
        host, pool = super().build_connection_pool_key_attributes(*args, **kwargs)
        return host, {**pool, "ssl_context": self._context}


def _send_request(client: Any, commands: list[str], method: str) -> requests.Response:
    """Lets `ssl_verify` be a PinningContext, which the client's `requests.post` cannot take."""
    if not isinstance(client.verify, PinningContext):
        return _SEND_REQUEST(client, commands, method)
    disable_warnings(InsecureRequestWarning)  # urllib3 cannot tell that the context verifies
    with requests.Session() as session:
        session.mount("https://", _PinningTransport(client.verify))
        response = session.post(
            client.url,
            data=client._build_payload(commands, method),
            headers=client.headers,
            auth=(client.username, client.password),
            timeout=client.timeout,
            verify=False,
        )
    if response.status_code == requests.codes.unauthorized:
        raise NXAPIAuthError("NX-API returned status 401.")
    return response


_SEND_REQUEST = RPCBase._send_request
RPCBase._send_request = _send_request
