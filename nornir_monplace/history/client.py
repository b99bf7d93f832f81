"""Run range queries on a Prometheus server, in as many requests as its limits need."""

import os
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import Any

import requests
from urllib3.exceptions import InvalidHeader
from urllib3.util import Retry

from nornir_monplace.common.deadline import Deadline
from nornir_monplace.common.formatting import sanitise_text
from nornir_monplace.errors import InputError
from nornir_monplace.files.prometheus import parse_series
from nornir_monplace.files.times import format_time
from nornir_monplace.history.url import HistoryRequest

TOKEN_VARIABLE = "MONPLACE_PROMETHEUS_TOKEN"
# Points per series in one request. Prometheus refuses over 11,000. A query that is too large at the
# minimum fails.
_MAX_POINTS, _MIN_POINTS = 576, 4
_TOO_LARGE = re.compile(r"too many samples|exceed|timed? ?out|limit", re.IGNORECASE)
_IS_PARTIAL = re.compile(rb'"isPartial"\s*:\s*true')
_TRANSIENT_STATUSES = (429, 502, 503)
# Seconds before each retry of a transient status, unless Retry-After gives up to the maximum.
_RETRY_DELAYS_S = (1.0, 4.0, 15.0)
_MAX_RETRY_AFTER_S = 120
_NARROW_REMEDY = 'Narrow it with ?match={job="..."}, or raise ?timeout=.'


class _QueryTooLargeError(InputError):
    """The query exceeded a server limit or timed out; a shorter range may succeed."""


class PrometheusClient:
    def __init__(
        self, session: requests.Session, request: HistoryRequest, deadline: Deadline
    ) -> None:
        self._session, self._request, self._deadline = session, request, deadline
        # Without `auth`, requests replaces the Authorization header from ~/.netrc.
        session.auth = request.credentials or (_add_token if _get_token() else None)
        if request.tenant:
            session.headers["X-Scope-OrgID"] = request.tenant

    def query_range[Parsed](
        self, query: str, convert: Callable[[Mapping[str, Any]], Parsed]
    ) -> Iterator[Parsed]:
        """Yield each series of each part of the range. A part that is too large is split."""
        request = self._request
        start_s, points = request.start_s, _MAX_POINTS
        while start_s <= request.end_s:
            self._deadline.report_progress(f"Fetching counters from {format_time(start_s)}")
            points = min(points, (request.end_s - start_s) // request.step_s + 1)
            end_s = start_s + (points - 1) * request.step_s
            parameters = {"query": query, "start": start_s, "end": end_s, "step": request.step_s}
            try:
                text = self._read_body(self._get_with_retries(parameters))
            except _QueryTooLargeError:
                if points <= _MIN_POINTS:
                    raise
                points = max(points // 4, _MIN_POINTS)
                continue
            yield from parse_series(
                text, request.server, "Give the address of Prometheus.", convert
            )
            start_s = end_s + request.step_s

    def _get_with_retries(self, parameters: dict[str, Any]) -> requests.Response:
        response = self._get_response(parameters)
        for default_delay_s in _RETRY_DELAYS_S:
            if not _is_transient(response):
                break
            delay_s = default_delay_s
            with suppress(KeyError, InvalidHeader):
                delay_s = Retry().parse_retry_after(response.headers["Retry-After"])
            self._deadline.stop.wait(min(delay_s, _MAX_RETRY_AFTER_S))
            response = self._get_response(parameters)
        return response

    def _get_response(self, parameters: dict[str, Any]) -> requests.Response:
        server, timeout_s = self._request.server, self._request.timeout_s
        if self._deadline.stop.is_set():
            raise InputError(f"{server}: stopped before the history was fetched.")
        try:
            return self._session.get(
                f"{server}/api/v1/query_range",
                params=parameters | {"timeout": timeout_s},
                timeout=(min(timeout_s, 10), timeout_s),
                allow_redirects=False,
            )
        except requests.ReadTimeout:
            message = f"{server}: no answer within {timeout_s:g} s. {_NARROW_REMEDY}"
            raise _QueryTooLargeError(message) from None
        except requests.exceptions.SSLError:
            raise InputError(
                f"{server}: TLS failed. Check the scheme, or name your CA's certificate in "
                "REQUESTS_CA_BUNDLE."
            ) from None
        except requests.RequestException, ValueError:
            # The library's own message may hold the URL with its password.
            message = f"{server}: the connection failed. Check the address and port."
            raise InputError(message) from None

    def _read_body(self, response: requests.Response) -> str:
        server, status = self._request.server, response.status_code
        if status == 200:
            is_partial = _IS_PARTIAL.search(response.content)
            if warning := "isPartial" if is_partial else _get_message(response, "warnings"):
                raise InputError(f"{server}: the answer may be incomplete ({warning}). Try again.")
            return response.content.decode(errors="replace")
        if status in (401, 403) and b"org id" in response.content.lower():
            raise InputError(f"{server}: it needs an X-Scope-OrgID ({status}). Add ?tenant=NAME.")
        if status in (401, 403):
            raise InputError(
                f"{server}: access was refused ({status}). Put user:password@ in the URL, or a "
                f"bearer token in {TOKEN_VARIABLE}."
            )
        if _is_transient(response):
            raise InputError(
                f"{server}: still busy or unavailable (HTTP status {status}) after "
                f"{len(_RETRY_DELAYS_S)} retries. Try again later."
            )
        error = _get_message(response, "error")
        if status == 504 or _TOO_LARGE.search(error):
            message = f"{server}: Prometheus gave up ({error or status}). {_NARROW_REMEDY}"
            raise _QueryTooLargeError(message)
        if error:
            raise InputError(f"{server}: Prometheus refused the query ({error}). Check the URL.")
        raise InputError(
            f"{server}: HTTP status {status}. Give Prometheus's own address, with its path prefix "
            "if it has one, and check that it is ready."
        )


def _get_token() -> str:
    return os.environ.get(TOKEN_VARIABLE, "").strip()


def _add_token(request: requests.PreparedRequest) -> requests.PreparedRequest:
    request.headers["Authorization"] = f"Bearer {_get_token()}"
    return request


def _is_transient(response: requests.Response) -> bool:
    """Whether a retry may succeed. Prometheus also returns 503 for a query timeout, which is not
    transient.
    """
    if response.status_code == 503 and _TOO_LARGE.search(_get_message(response, "error")):
        return False
    return response.status_code in _TRANSIENT_STATUSES


def _get_message(response: requests.Response, key: str) -> str:
    if f'"{key}":'.encode() not in response.content:
        return ""
    try:
        return sanitise_text(str(response.json().get(key) or ""))[:200]
    except ValueError, AttributeError:
        return ""
