"""Alerts as HTTP POSTs, signed in the Standard Webhooks form."""

import base64
import hmac
import time
from urllib.parse import urlsplit

from warnsys.engine.composer import Alert
from warnsys.errors import InputError
from warnsys.network import tls_context
from warnsys.service.notify.cap import MEDIA_TYPE, cap_xml
from warnsys.service.notify.channels import wire
from warnsys.service.notify.delivery import to_payload
from warnsys.site.schema.fields import read_secret
from warnsys.site.schema.service import WebhookTable
from warnsys.site.site import Site

_BASE64_MARK = "whsec_"


class WebhookChannel:
    """One URL that takes alerts as JSON or CAP."""

    def __init__(self, table: WebhookTable, site: Site) -> None:
        self.id, self.escalation_only = f"webhook:{table.id}", table.escalation_only
        self._site, self._as_cap, self._url = site, table.format == "cap", table.url
        self._key = _signing_key(table, site)
        secure = urlsplit(table.url).scheme == "https"
        self._tls = tls_context(table.ca_file) if secure else None
        if table.ca_file and not self._tls:
            cause = f'the webhook "{table.id}" has a `ca_file` but no TLS'
            raise InputError(site.file, cause, "Begin its URL with https://")

    def send(self, alert: Alert) -> None:
        """POST an alert once, or raise ConnectionError. `DeliveryWorker` does the retries."""
        body = cap_xml(alert, self._site) if self._as_cap else to_payload(alert).encode()
        wire.request(self._url, self._tls, body, self._headers(wire.delivery_id(alert), body))

    def _headers(self, delivery_id: str, body: bytes) -> dict[str, str]:
        # Real time, also in a drill: the receiver holds it against its own clock.
        timestamp = str(int(time.time()))
        digest = hmac.digest(self._key, f"{delivery_id}.{timestamp}.".encode() + body, "sha256")
        return {
            "Content-Type": MEDIA_TYPE if self._as_cap else "application/json",
            "webhook-id": delivery_id,
            "webhook-timestamp": timestamp,
            "webhook-signature": f"v1,{base64.b64encode(digest).decode()}",
        }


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
