"""Alerts as mail, with the CAP document attached."""

import smtplib
import socket
from contextlib import closing, suppress
from datetime import datetime
from email.header import Header
from email.mime.application import MIMEApplication
from email.mime.multipart import MIMEMultipart
from email.mime.text import MIMEText
from email.utils import format_datetime
from urllib.parse import urlsplit

from warnsys.alerts.wording import Words
from warnsys.engine.messages import Alert
from warnsys.errors import InputError
from warnsys.service.cap import MEDIA_TYPE, cap_xml
from warnsys.service.channels import wire
from warnsys.service.delivery import PartlyDelivered
from warnsys.site.fields import read_secret
from warnsys.site.loading import Site
from warnsys.site.service_tables import MailTable

_REMINDER = (" (reminder {}, not acknowledged)", "（再通知{}回目・未確認）")
_THIS_MACHINE = ("localhost", "127.0.0.1", "::1")


class MailChannel:
    def __init__(self, table: MailTable, site: Site) -> None:
        self.id, self.escalation_only = f"mail:{table.id}", table.escalation_only
        self._table, self._site, url = table, site, urlsplit(table.url)
        self._tls_at_once = url.scheme == "smtps"
        self._host = url.hostname or ""
        self._port = url.port or (465 if self._tls_at_once else 587 if table.starttls else 25)
        secure = self._tls_at_once or table.starttls
        self._tls = wire.tls_context(table.ca_file) if secure else None
        self._password = read_secret(table, "password") or ""
        self._check()

    def send(self, alert: Alert) -> None:
        try:
            refused = self._hand_over(self._compose(alert))
        except smtplib.SMTPRecipientsRefused as error:
            raise ConnectionError(_refusals(error.recipients)) from None
        except (OSError, ValueError) as error:
            raise ConnectionError(_describe(error)) from None
        if refused:
            raise PartlyDelivered(_refusals(refused))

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

    def _compose(self, alert: Alert) -> bytes:
        table = self._table
        words = Words(table.language or self._site.settings.language)
        text = {part: _printable(one) for part, one in alert["text"][words.language].items()}
        subject = " ".join(text["headline"].split())
        if "repeat" in alert:
            subject += words.pick(_REMINDER).format(alert["repeat"])
        # Text that looks like an encoded word is encoded, so that it is never read as one.
        plain = subject.isascii() and "=?" not in subject and len(subject) < 900
        header = Header(subject, "ascii" if plain else "utf-8", header_name="Subject")
        message = MIMEMultipart()
        message["Subject"] = header  # type: ignore[assignment]
        message["From"], message["To"] = table.sender, ", ".join(table.to)
        message["Date"] = format_datetime(datetime.now(self._site.settings.zone_info))
        message["Message-ID"] = f"<{wire.delivery_id(alert)}@{table.sender.partition('@')[2]}>"
        message["Auto-Submitted"] = "auto-generated"
        parts = (subject, text["reason"], text["advice"], f"{alert['id']}\n{alert['sent']}\n")
        message.attach(MIMEText("\n\n".join(filter(None, parts)), "plain", "utf-8"))
        document = MIMEApplication(cap_xml(alert, self._site), MEDIA_TYPE.partition("/")[2])
        document.add_header("Content-Disposition", "attachment", filename="alert.cap.xml")
        message.attach(document)
        return message.as_bytes(policy=message.policy.clone(linesep="\r\n"))

    def _hand_over(self, message: bytes) -> dict[str, tuple[int, bytes]]:
        """Returns the recipients that the server refuses."""
        table, limit_s = self._table, wire.SEND_WITHIN_S
        # Left to itself, smtplib looks this machine's name up, for as long as that takes.
        own_name = socket.gethostname()
        smtp = (
            smtplib.SMTP_SSL(local_hostname=own_name, timeout=limit_s, context=self._tls)
            if self._tls_at_once
            else smtplib.SMTP(local_hostname=own_name, timeout=limit_s)
        )
        # The name that TLS checks. Given above, it would connect before the limit is in force.
        smtp._host = self._host  # type: ignore[attr-defined]
        with closing(smtp), wire.time_limit(smtp, limit_s):
            code, greeting = smtp.connect(self._host, self._port)
            if code != 220:
                raise smtplib.SMTPConnectError(code, greeting)
            if self._tls and not self._tls_at_once:
                smtp.starttls(context=self._tls)
            if table.username:
                smtp.login(table.username, self._password)
            refused = smtp.sendmail(table.sender, table.to, message)
            with suppress(OSError):  # the server has it already
                smtp.quit()
        return refused


def _describe(error: Exception) -> str:
    if isinstance(error, smtplib.SMTPAuthenticationError):
        return f"the server refuses the login ({error.smtp_code})"
    if isinstance(error, smtplib.SMTPResponseException):
        return f"the server answers with SMTP status {error.smtp_code}"
    if isinstance(error, smtplib.SMTPNotSupportedError):
        return str(error)
    if isinstance(error, smtplib.SMTPServerDisconnected):
        return wire.describe(error.__context__ or error)
    return wire.describe(error)


def _refusals(refused: dict[str, tuple[int, bytes]]) -> str:
    return "the server refuses " + ", ".join(f"{to} ({code})" for to, (code, _) in refused.items())


def _printable(text: str) -> str:
    return "".join(c if c.isprintable() or c in "\n\u3000" else " " for c in text)
