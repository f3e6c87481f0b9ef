"""HTTP requests: connections that are kept, patience with a busy server, and the archive's key."""

import os
import ssl
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from typing import Any

import requests
from requests.adapters import HTTPAdapter
from urllib3.exceptions import HTTPError, InvalidHeader
from urllib3.util import Retry

from cofire.nwb.files.links import key_variable
from cofire.runtime.errors import InputError

_TIMEOUT = 60.0  # seconds
_LONGEST_PAUSE = 120.0  # seconds, whatever the server asks for
ATTEMPTS = 4  # for an answer that breaks off
_BUSY = (429, 500, 502, 503, 504)


class _Retry(Retry):
    def parse_retry_after(self, retry_after: str) -> float:
        with suppress(InvalidHeader):
            return min(super().parse_retry_after(retry_after), _LONGEST_PAUSE)
        return 0.0  # so the usual pause is taken


class _Adapter(HTTPAdapter):
    def init_poolmanager(self, *args: Any, **kwargs: Any) -> None:
        # An institute's own certificates are in the system's store, and not in that of requests.
        super().init_poolmanager(*args, ssl_context=ssl.create_default_context(), **kwargs)

    def proxy_manager_for(self, proxy: str, **kwargs: Any) -> Any:
        shared = self.poolmanager.connection_pool_kw["ssl_context"]
        return super().proxy_manager_for(proxy, ssl_context=shared, **kwargs)

    def send(self, request: requests.PreparedRequest, *args: Any, **kwargs: Any) -> Any:
        """Add the key hop by hop and to a copy, so that no redirect can carry it along."""
        variable = key_variable(request.url or "")
        if variable and (key := os.environ.get(variable, "").strip()):
            if not (key.isascii() and key.isprintable()):
                raise InputError(f"{variable} does not hold a key. Copy it from the archive again.")
            request = request.copy()
            request.headers["Authorization"] = f"token {key}"
        return super().send(request, *args, **kwargs)


@cache
def _session(process: int) -> requests.Session:
    """One for each process, since a fork must not share its parent's connections."""
    retry = _Retry(
        total=8,  # the pauses double, and add up to about a minute
        connect=2,
        read=2,
        other=0,
        backoff_factor=0.25,
        status_forcelist=_BUSY,
        raise_on_status=False,
    )
    session = requests.Session()
    for scheme in ("http://", "https://"):
        session.mount(scheme, _Adapter(max_retries=retry))
    return session


def get(url: str, label: str, headers: Mapping[str, str] | None = None) -> requests.Response:
    """The server's answer, whatever its status, with the body not yet read."""
    try:
        return _session(os.getpid()).get(url, headers=headers, timeout=_TIMEOUT, stream=True)
    except InputError:
        raise
    except (OSError, HTTPError, ValueError) as error:
        raise unreachable(label, _cause(error)) from None


def get_bytes(url: str, label: str, part: slice | None = None) -> bytes | None:
    """A whole object or a part of it. ``None`` means a 404, and nothing else."""
    headers = {"Accept-Encoding": "identity"}
    if part is not None:
        last = "" if part.stop is None else part.stop - 1
        headers["Range"] = f"bytes={part.start}" + (f"-{last}" if part.start >= 0 else "")
    earlier = []
    for _ in range(ATTEMPTS):
        with get(url, label, headers) as response:
            if response.status_code == 404:
                return None
            require_success(response, label)
            try:
                data = response.content
            except OSError:
                continue
        if response.status_code not in ((200, 206) if part else (200,)):
            continue
        # Without a stated length, only a second answer can show that the first was whole.
        if {"content-length", "transfer-encoding"} & {
            *map(str.lower, response.headers)
        } or data in earlier:
            return data[part] if part and response.status_code == 200 else data
        earlier.append(data)
    raise unreachable(label, "the connection closed early")


def get_json(url: str, label: str) -> Any:
    for _ in range(ATTEMPTS):
        with get(url, label, {"Accept": "application/json"}) as response, suppress(OSError):
            require_success(response, label)
            return response.json()
    raise unreachable(label, "the answer is cut short or is not JSON")


def unreachable(label: str, cause: str) -> InputError:
    return InputError(
        f"{label}: cannot be fetched ({cause}). Check the address and your connection, or "
        "download the file."
    )


def require_success(response: requests.Response, label: str) -> None:
    status, variable = response.status_code, key_variable(response.url)
    if status < 300:
        return
    if status in _BUSY:
        remedy = "The server is still busy or down after several tries. Try again later."
    elif status in (401, 403) and variable and os.environ.get(variable, "").strip():
        remedy = f"The key in {variable} is not valid, or its owner may not read these data."
    elif status in (401, 403) and variable:
        remedy = f"If the data are embargoed, put your key for the archive in {variable}."
    elif status in (401, 403):
        remedy = (
            "The file is not public, or the link has expired. Get a new link, or download the "
            "file. DANDI_API_KEY is sent only to DANDI, or to the archive in DANDI_API_URL."
        )
    elif status == 400 and variable:
        remedy = "A Zarr asset has no download link: give it as dandi://dandi/ID/PATH."
    elif status == 301 and (region := response.headers.get("x-amz-bucket-region")):
        remedy = f"Set AWS_ENDPOINT_URL_S3 to https://s3.{region}.amazonaws.com."
    else:
        remedy = "Check the address, or download the file."
    raise InputError(f"{label}: cannot be fetched (HTTP {status} {response.reason}). {remedy}")


def _cause(error: BaseException) -> str:
    """The innermost reason. The outer messages quote the URL, with any secret in its query."""
    while inner := error.__cause__ or error.__context__:
        error = inner
    return getattr(error, "strerror", None) or type(error).__name__
