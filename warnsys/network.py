"""What every connection needs: a TLS context, and plain words for its errors."""

import ssl
from pathlib import Path

from warnsys.errors import InputError

# OpenSSL's codes for what only strict checking asks of a certificate, as Python does from 3.13 on:
# key identifiers, and in an authority's, critical basic constraints and a key usage.
_STRICT_CODES = range(78, 95)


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
