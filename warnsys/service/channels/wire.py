"""What connections to other machines have in common: TLS, a time limit and safe errors."""

import socket
import ssl
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any
from urllib.parse import quote

from warnsys.engine.messages import Alert
from warnsys.errors import InputError

SEND_WITHIN_S = 15.0


def tls_context(
    ca_file: Path | None, cert_file: Path | None = None, key_file: Path | None = None
) -> ssl.SSLContext:
    """It checks the other side's certificate and name."""
    file = ca_file
    try:
        context = ssl.create_default_context(cafile=file)
        if file := cert_file:
            context.load_cert_chain(file, key_file, password=lambda: "")
    except OSError as error:
        remedy = "Give PEM files that can be read, and a key that has no passphrase"
        raise InputError(file, f"it cannot be used for TLS: {error.strerror}", remedy) from None
    return context


def delivery_id(alert: Alert) -> str:
    """The same on every retry, and new for each reminder. It is safe in any header."""
    name = quote(alert["id"], safe="").replace(".", "%2E")
    return f"{name}_{alert['repeat']}" if "repeat" in alert else name


def describe(error: BaseException | None) -> str:
    """In the system's words only, since the other side may echo a secret."""
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"its certificate is not trusted: {error.verify_message}"
    if isinstance(error, ssl.SSLError):
        return f"TLS failed: {error.reason}"
    if isinstance(error, TimeoutError):
        return "no answer in time"
    return getattr(error, "strerror", None) or f"no proper answer ({type(error).__name__})"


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
