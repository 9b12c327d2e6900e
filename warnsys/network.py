"""What every connection needs: a TLS context, plain words for its errors, and headers' times."""

import logging
import ssl
import time
from collections.abc import Mapping
from datetime import UTC
from email.utils import parsedate_to_datetime
from pathlib import Path

from warnsys.errors import InputError

# OpenSSL's codes for what only strict checking asks of a certificate, as Python does from 3.13 on:
# key identifiers, and in an authority's, critical basic constraints and a key usage.
_STRICT_CODES = range(78, 95)

# It warns of a malformed header with the whole URL, whose path or query may be a secret.
logging.getLogger("urllib3").setLevel(logging.ERROR)


def tls_context(
    ca_file: Path | None, cert_file: Path | None = None, key_file: Path | None = None
) -> ssl.SSLContext:
    """Build a client's TLS context, which checks the other side's certificate and name."""
    file = ca_file
    try:
        context = ssl.create_default_context(cafile=file)
        if file := cert_file:
            context.load_cert_chain(file, key_file, password=lambda: "")
    except OSError as error:
        remedy = "Give PEM files that can be read, and a key that has no passphrase"
        raise InputError(file, f"it cannot be used for TLS: {error.strerror}", remedy) from None
    return context


def describe(error: BaseException | None) -> str:
    """Word a network error in the system's terms only, since the other side may echo a secret."""
    if isinstance(error, ssl.SSLCertVerificationError):
        if error.verify_code in _STRICT_CODES:
            return (
                f"its certificate is not trusted: {error.verify_message}. Python 3.13 and later "
                'check strictly: make the CA with -addext "keyUsage=critical,keyCertSign", and '
                "sign the server's certificate with a subjectAltName and an authorityKeyIdentifier"
            )
        return f"its certificate is not trusted: {error.verify_message}"
    if isinstance(error, ssl.SSLError):
        return f"TLS failed: {error.reason}"
    if isinstance(error, TimeoutError):
        return "no answer in time"
    return getattr(error, "strerror", None) or f"no proper answer ({type(error).__name__})"


def seconds_until(headers: Mapping[str, str], name: str) -> float:
    """Return an HTTP header's delay, or 0. A date is held against the other side's own clock."""
    text = headers.get(name, "").strip()
    if name == "Retry-After" and text.isdecimal():
        return float(text)
    then_s = _date_s(text)
    return max(then_s - (_date_s(headers.get("Date", "")) or time.time()), 0) if then_s else 0


def _date_s(text: str) -> float | None:
    try:
        moment = parsedate_to_datetime(text)
    except (ValueError, OverflowError):
        return None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
