"""What the channels share: an id for each delivery, HTTP requests, and a limit on their time."""

import socket
import ssl
import threading
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from http.client import HTTPException
from typing import Any
from urllib.parse import quote, urlsplit, urlunsplit

from urllib3.connection import HTTPConnection, HTTPSConnection
from urllib3.exceptions import HTTPError

from warnsys.engine.composer import Alert
from warnsys.network import describe, seconds_until
from warnsys.service.notify.delivery import NotTaken

SEND_WITHIN_S = 15.0


def delivery_id(alert: Alert) -> str:
    """Return an id that is safe in any header: the same on a retry, and new for each reminder."""
    name = quote(alert["id"], safe="").replace(".", "%2E")
    return f"{name}_{alert['repeat']}" if "repeat" in alert else name


def request(
    url: str,
    tls: ssl.SSLContext | None,
    body: bytes | None = None,
    headers: Mapping[str, str] = {},
) -> None:
    """POST the body, or GET if there is none. Raises ConnectionError unless the answer is 2xx.

    No error holds the URL, whose path may be a secret.
    """
    parts = urlsplit(url)
    try:
        target = urlunsplit(("", "", parts.path or "/", parts.query, ""))
        target = quote(target, "%/?:@!$&'()*+,;=")
        # Not from a pool, which would hide the socket that `time_limit` has to cut.
        host, port = parts.hostname or "", parts.port or (443 if tls else 80)
        connection = (
            HTTPSConnection(host, port, timeout=SEND_WITHIN_S, ssl_context=tls)
            if tls
            else HTTPConnection(host, port, timeout=SEND_WITHIN_S)
        )
        with closing(connection), time_limit(connection, SEND_WITHIN_S):
            method = "GET" if body is None else "POST"
            sent = {"User-Agent": "warnsys", **headers}
            connection.request(method, target, body, sent, preload_content=False)
            with connection.getresponse() as response:
                status, answer = response.status, response.headers
    except HTTPError as error:  # its own words would name the host
        raise ConnectionError(describe(error.__cause__ or error)) from None
    except (OSError, HTTPException, ValueError) as error:
        raise ConnectionError(describe(error)) from None
    if not 200 <= status < 300:
        hint = "; redirects are not followed" if 300 <= status < 400 else ""
        wait_s = seconds_until(answer, "Retry-After")
        raise NotTaken(f"it answers with HTTP status {status}{hint}", wait_s)


@contextmanager
def time_limit(client: Any, seconds: float) -> Iterator[None]:
    """Cut `client.sock` when the time is up. A timeout alone never ends an answer that drips."""
    done, cut = threading.Event(), threading.Event()

    def watch() -> None:
        done.wait(seconds)
        while not done.is_set():  # the socket may not be there yet, or be replaced by TLS
            cut.set()
            if (connection := client.sock) is not None:
                with suppress(OSError):
                    socket.socket.shutdown(connection, socket.SHUT_RDWR)
            done.wait(0.05)

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    except Exception:
        if cut.is_set():
            raise TimeoutError from None
        raise
    finally:
        done.set()
