"""What the channels share: an id for each delivery, HTTP requests, and a limit on their time."""

import socket
import ssl
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from datetime import UTC
from email.utils import parsedate_to_datetime
from http.client import HTTPConnection, HTTPException, HTTPMessage, HTTPSConnection
from typing import Any
from urllib.parse import quote, urlsplit, urlunsplit

from warnsys.engine.composer import Alert
from warnsys.network import describe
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
        connection = (
            HTTPSConnection(parts.netloc, timeout=SEND_WITHIN_S, context=tls)
            if tls
            else HTTPConnection(parts.netloc, timeout=SEND_WITHIN_S)
        )
        with closing(connection), time_limit(connection, SEND_WITHIN_S):
            method = "GET" if body is None else "POST"
            connection.request(method, target, body, {"User-Agent": "warnsys", **headers})
            with connection.getresponse() as response:
                status, answer = response.status, response.headers
    except (OSError, HTTPException, ValueError) as error:
        raise ConnectionError(describe(error)) from None
    if not 200 <= status < 300:
        hint = "; redirects are not followed" if 300 <= status < 400 else ""
        raise NotTaken(f"it answers with HTTP status {status}{hint}", _asked_wait_s(answer))


def _asked_wait_s(headers: HTTPMessage) -> float:
    """What `Retry-After` asks for, or 0. A date is held against the other side's own clock."""
    text = headers.get("Retry-After", "").strip()
    if text.isdecimal():
        return float(text)
    then_s = _date_s(text)
    return then_s - (_date_s(headers.get("Date", "")) or time.time()) if then_s else 0


def _date_s(text: str) -> float | None:
    try:
        moment = parsedate_to_datetime(text)
    except (ValueError, OverflowError):
        return None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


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
