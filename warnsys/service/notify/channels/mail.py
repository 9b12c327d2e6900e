"""Alerts as mail, with the CAP document attached."""

import re
import smtplib
import socket
import zlib
from collections.abc import Sequence
from contextlib import closing, suppress
from datetime import datetime
from email.header import Header
from email.mime.application import MIMEApplication
from email.mime.multipart import MIMEMultipart
from email.mime.text import MIMEText
from email.utils import format_datetime
from urllib.parse import urlsplit

from warnsys.engine.composer import Alert
from warnsys.errors import InputError
from warnsys.network import describe, tls_context
from warnsys.service.notify.audience import Audience
from warnsys.service.notify.cap import MEDIA_TYPE, cap_xml
from warnsys.service.notify.channels import wire
from warnsys.service.notify.channels.message import Writer
from warnsys.service.notify.delivery import PartlyDelivered
from warnsys.site.schema.fields import read_secret
from warnsys.site.schema.service import MailTable
from warnsys.site.site import Site

# A server may scan a mail before it confirms it. Whoever hangs up on that sends a second copy.
CONFIRM_WITHIN_S = 90.0

Refusals = dict[str, tuple[int, bytes]]

_FULL_NAME = re.compile(r"(?!localhost\.)[a-z0-9-]+(\.[a-z0-9-]+)+", re.ASCII | re.IGNORECASE)
_THIS_MACHINE = ("localhost", "127.0.0.1", "::1")


class MailChannel:
    """A list of readers, reached through one SMTP server."""

    def __init__(self, table: MailTable, site: Site) -> None:
        self.id, self.escalation_only = f"mail:{table.id}", table.escalation_only
        self.audience = Audience(table, site)
        self.readers = list(dict.fromkeys(table.to))
        self._table, self._site, url = table, site, urlsplit(table.url)
        self._tls_at_once = url.scheme == "smtps"
        self._host = url.hostname or ""
        self._port = url.port or (465 if self._tls_at_once else 587 if table.starttls else 25)
        secure = self._tls_at_once or table.starttls
        self._tls = tls_context(table.ca_file) if secure else None
        self._password = read_secret(table, "password") or ""
        self._check()

    def send(self, alert: Alert, more: Sequence[Alert] = ()) -> None:
        """Send every reader one mail of an alert and any `more`, in one attempt."""
        self.send_to(alert, self.readers, more)

    def send_to(self, alert: Alert, readers: Sequence[str], more: Sequence[Alert] = ()) -> None:
        """Mail an alert to these readers.

        Raises PartlyDelivered if some are refused, and ConnectionError if the server fails or
        refuses all of the channel's readers.
        """
        try:
            refused = self._hand_over(self._compose([alert, *more]), readers)
        except (OSError, ValueError) as error:
            raise ConnectionError(_describe(error)) from None
        if len(refused) == len(self.readers):
            raise ConnectionError(_refusals(refused))
        if refused:
            put_off = [reader for reader, (code, _) in refused.items() if 400 <= code < 500]
            raise PartlyDelivered(_refusals(refused), put_off, len(put_off) < len(refused))

    def _check(self) -> None:
        table = self._table
        texts = "".join([table.sender, *table.to, table.username or "", self._password])
        if bool(table.username) != bool(self._password):
            cause, remedy = "half a login", "Give `username` and `password_env` or `password_file`"
        elif table.username and not self._tls and self._host not in _THIS_MACHINE:
            cause, remedy = "a password but no TLS", "Remove `starttls = false`, or use smtps://"
        elif table.ca_file and not self._tls:
            cause, remedy = "a `ca_file` but no TLS", "Remove `starttls = false`, or use smtps://"
        elif not (texts.isascii() and texts.isprintable()):
            cause, remedy = "an address or a login that is not plain ASCII", "Look for wide letters"
        else:
            return
        raise InputError(self._site.file, f'the mail channel "{table.id}" has {cause}', remedy)

    def _compose(self, alerts: Sequence[Alert]) -> bytes:
        table, alert = self._table, alerts[0]
        written = Writer(self._site, self.audience.words).in_full(alerts)
        subject = written.headline
        # Text that looks like an encoded word is encoded, so that it is never read as one.
        plain = subject.isascii() and "=?" not in subject and len(subject) < 900
        header = Header(subject, "ascii" if plain else "utf-8", header_name="Subject")
        message = MIMEMultipart()
        message["Subject"] = header  # type: ignore[assignment]
        message["From"], message["To"] = table.sender, ", ".join(table.to)
        message["Date"] = format_datetime(datetime.now(self._site.settings.zone_info))
        name = wire.delivery_id(alert)
        if len(alerts) > 1:  # a retry may hold more alerts, and must not pass for a copy
            name += f"_{zlib.crc32(' '.join(map(wire.delivery_id, alerts)).encode()):08x}"
        message["Message-ID"] = f"<{name}@{table.sender.partition('@')[2]}>"
        message["Auto-Submitted"] = "auto-generated"
        body = f"{written.text}\n\n{alert['id']}\n{alert['sent']}\n"
        message.attach(MIMEText(body, "plain", "utf-8"))
        document = MIMEApplication(cap_xml(alert, self._site), MEDIA_TYPE.partition("/")[2])
        document.add_header("Content-Disposition", "attachment", filename="alert.cap.xml")
        message.attach(document)
        return message.as_bytes(policy=message.policy.clone(linesep="\r\n"))

    def _hand_over(self, message: bytes, readers: Sequence[str]) -> Refusals:
        """Returns the readers that the server refuses."""
        limit_s = wire.SEND_WITHIN_S
        # Given no name, smtplib looks this machine's up, for as long as that takes.
        smtp = (
            smtplib.SMTP_SSL(local_hostname="localhost", timeout=limit_s, context=self._tls)
            if self._tls_at_once
            else smtplib.SMTP(local_hostname="localhost", timeout=limit_s)
        )
        # The name that TLS checks. Given above, it would connect before the limit is in force.
        smtp._host = self._host  # type: ignore[attr-defined]
        with closing(smtp):
            with wire.time_limit(smtp, limit_s):
                connection = self._log_in(smtp)
                refused = _address(smtp, self._table.sender, readers)
            if len(refused) < len(readers):
                connection.settimeout(CONFIRM_WITHIN_S)
                with wire.time_limit(smtp, CONFIRM_WITHIN_S):
                    _expect(250, smtp.data(message))
            with suppress(OSError), wire.time_limit(smtp, limit_s):  # the outcome is known by now
                smtp.quit()
        return refused

    def _log_in(self, smtp: smtplib.SMTP) -> socket.socket:
        _expect(220, smtp.connect(self._host, self._port))
        assert smtp.sock is not None
        smtp.local_hostname = _own_name(smtp.sock)
        if self._tls and not self._tls_at_once:
            smtp.starttls(context=self._tls)
        smtp.ehlo_or_helo_if_needed()
        if self._table.username:
            smtp.login(self._table.username, self._password)
        return smtp.sock


def _own_name(connection: socket.socket) -> str:
    """Return a full domain name or an address to greet with. Strict servers refuse a bare name."""
    if _FULL_NAME.fullmatch(name := socket.gethostname()):
        return name
    address = connection.getsockname()[0].partition("%")[0]
    return f"[IPv6:{address}]" if ":" in address else f"[{address}]"


def _address(smtp: smtplib.SMTP, sender: str, readers: Sequence[str]) -> Refusals:
    _expect(250, smtp.mail(sender))
    refused = {}
    for reader in readers:
        code, words = smtp.rcpt(reader)
        if code == 421:  # the server is closing, which says nothing of this reader
            raise smtplib.SMTPResponseException(code, words)
        if code not in (250, 251):
            refused[reader] = code, words
    return refused


def _expect(code: int, answer: tuple[int, bytes]) -> None:
    if answer[0] != code:
        raise smtplib.SMTPResponseException(*answer)


def _describe(error: Exception) -> str:
    if isinstance(error, smtplib.SMTPAuthenticationError):
        return f"the server refuses the login ({error.smtp_code})"
    if isinstance(error, smtplib.SMTPResponseException):
        return f"the server answers with SMTP status {error.smtp_code}"
    if isinstance(error, smtplib.SMTPNotSupportedError):
        return str(error)
    if isinstance(error, smtplib.SMTPServerDisconnected):
        return describe(error.__context__ or error)
    return describe(error)


def _refusals(refused: Refusals) -> str:
    return "the server refuses " + ", ".join(f"{to} ({code})" for to, (code, _) in refused.items())
