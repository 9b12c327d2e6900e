"""Alerts as HTTP POSTs, signed in the Standard Webhooks form."""

import base64
import hmac
import time
from contextlib import closing
from http.client import HTTPConnection, HTTPException, HTTPSConnection
from urllib.parse import quote, urlsplit, urlunsplit

from warnsys.engine.messages import Alert
from warnsys.errors import InputError
from warnsys.service.cap import MEDIA_TYPE, cap_xml
from warnsys.service.channels import wire
from warnsys.service.delivery import to_payload
from warnsys.site.fields import read_secret
from warnsys.site.loading import Site
from warnsys.site.service_tables import WebhookTable

_BASE64_MARK = "whsec_"


class WebhookChannel:
    def __init__(self, table: WebhookTable, site: Site) -> None:
        self.id, self.escalation_only = f"webhook:{table.id}", table.escalation_only
        self._site, self._as_cap, self._url = site, table.format == "cap", urlsplit(table.url)
        self._key = _signing_key(table, site)
        self._tls = wire.tls_context(table.ca_file) if self._url.scheme == "https" else None
        if table.ca_file and not self._tls:
            cause = f'the webhook "{table.id}" has a `ca_file` but no TLS'
            raise InputError(site.file, cause, "Begin its URL with https://")

    def send(self, alert: Alert) -> None:
        body = cap_xml(alert, self._site) if self._as_cap else to_payload(alert).encode()
        try:
            status = self._post(body, self._headers(wire.delivery_id(alert), body))
        except (OSError, HTTPException, ValueError) as error:
            # Never the URL, whose path may hold a token.
            raise ConnectionError(wire.describe(error)) from None
        if not 200 <= status < 300:
            hint = "; redirects are not followed" if 300 <= status < 400 else ""
            raise ConnectionError(f"it answers with HTTP status {status}{hint}")

    def _headers(self, delivery_id: str, body: bytes) -> dict[str, str]:
        # Real time, also in a drill: the receiver holds it against its own clock.
        timestamp = str(int(time.time()))
        digest = hmac.digest(self._key, f"{delivery_id}.{timestamp}.".encode() + body, "sha256")
        return {
            "Content-Type": MEDIA_TYPE if self._as_cap else "application/json",
            "User-Agent": "warnsys",
            "webhook-id": delivery_id,
            "webhook-timestamp": timestamp,
            "webhook-signature": f"v1,{base64.b64encode(digest).decode()}",
        }

    def _post(self, body: bytes, headers: dict[str, str]) -> int:
        url, limit_s = self._url, wire.SEND_WITHIN_S
        target = quote(urlunsplit(("", "", url.path or "/", url.query, "")), "%/?:@!$&'()*+,;=")
        connection = (
            HTTPSConnection(url.netloc, timeout=limit_s, context=self._tls)
            if self._tls
            else HTTPConnection(url.netloc, timeout=limit_s)
        )
        with closing(connection), wire.time_limit(connection, limit_s):
            connection.request("POST", target, body, headers)
            with connection.getresponse() as response:
                return response.status


def _signing_key(table: WebhookTable, site: Site) -> bytes:
    secret = read_secret(table, "secret") or ""
    if not secret.startswith(_BASE64_MARK):
        return secret.encode(errors="surrogateescape")
    try:
        key = base64.b64decode(secret.removeprefix(_BASE64_MARK) + "==")
    except ValueError:
        key = b""
    if not key:
        cause = f'the secret of the webhook "{table.id}" has no base64 after "{_BASE64_MARK}"'
        raise InputError(site.file, cause, "Copy it again from the receiver")
    return key
