"""Alerts on chat, push, SMS and telephone services, through the apprise library."""

import logging
import re
from collections.abc import Sequence
from contextvars import ContextVar
from copy import copy
from typing import Any
from xml.sax.saxutils import escape

import requests
from apprise import (
    Apprise,
    AppriseAsset,
    AppriseResultStatus,
    NotifyBase,
    NotifyFormat,
    NotifyType,
)

from warnsys.alerts.rules import NORMAL
from warnsys.engine.composer import Alert
from warnsys.errors import InputError
from warnsys.messages.sms import link_forms
from warnsys.network import seconds_until, tls_context
from warnsys.service.notify.audience import Audience
from warnsys.service.notify.channels import wire
from warnsys.service.notify.channels.message import Writer
from warnsys.service.notify.delivery import NotTaken, PartlyDelivered
from warnsys.site.schema.fields import read_secret
from warnsys.site.schema.service import NotifyTable
from warnsys.site.site import Site

# A service that takes no more than two SMS's worth of characters gets the short form.
SHORT_UP_TO = 320
# Above this Slack refuses a block, and soon ntfy turns the text into an attachment.
MOST_BYTES = 3000

_RECIPIENT_LISTS = ("targets", "topics", "channels")
# With no recipient these fail, or write to the sender, or to whoever last wrote to the bot.
_NEED_RECIPIENTS = ("ntfy", "Twilio", "Telegram")
_DROPS_RECIPIENT = re.compile(r"^Dropp|^Ignor\w+ invalid|invalid and will be ignored")
_SECOND_ADDRESS = re.compile(r"\n|[\s,;](?!https?:)\w+://")
_CALL_TO_ALL = re.compile(r"@(?=everyone|here|channel|all\b|[!&]?\d{15})")

# What apprise says of the address that it is reading.
_remarks: ContextVar[list[str]] = ContextVar("remarks")


def _keep_only_the_cause(record: logging.LogRecord) -> bool:
    """apprise logs topics, tokens and whole addresses, at every level."""
    _remarks.get([]).append(said := record.getMessage())
    if code := re.search(r"error=(\d{3,5})\.?$", said):
        record.msg = f"answers with error {code[1]}"
    elif "connection error" in said.lower():
        record.msg = "cannot be reached in time, or its certificate is not trusted"
    else:
        return False
    record.args = record.exc_info = None
    return True


# What is left becomes a channel's `problem`, which its worker logs.
_apprise_log = logging.getLogger("apprise")
_apprise_log.addFilter(_keep_only_the_cause)
_apprise_log.propagate = False
_apprise_log.addHandler(logging.NullHandler())
_apprise_log.setLevel(logging.WARNING)

# The Retry-After of each answer in the attempt at hand. apprise's threads inherit the context.
_asked_waits_s: ContextVar[list[float]] = ContextVar("asked_waits_s")
_send = requests.Session.send


def _send_and_note_wait(session: requests.Session, *args: Any, **options: Any) -> requests.Response:
    """apprise shows no answer's headers, and takes no session or hook that could see them."""
    answer = _send(session, *args, **options)
    _asked_waits_s.get([]).append(seconds_until(answer.headers, "Retry-After"))
    return answer


requests.Session.send = _send_and_note_wait  # type: ignore[method-assign, assignment]


class NotifyChannel:
    """The recipients of one apprise address. Each is served apart, so that none holds up another.

    `readers` names them by number, since a topic or a telephone number is not for the log.
    """

    def __init__(self, table: NotifyTable, site: Site) -> None:
        self.id, self.escalation_only = f"notify:{table.id}", table.escalation_only
        self.audience = Audience(table, site)
        self._writer = Writer(site, self.audience.words)
        service = _service(table, site)
        self.services = {f"recipient {n}": one for n, one in enumerate(_apart(service), 1)}
        self.readers = list(self.services)
        self._page = link_forms(site.settings.service.link())
        self._most_characters = service.body_maxlen
        self._calls = service.service_name == "Twilio" and vars(service)["method"] == "call"
        self._short = service.body_maxlen <= SHORT_UP_TO if table.short is None else table.short
        plain = service.resolve_format(NotifyFormat.TEXT) == NotifyFormat.TEXT
        self._longest_title = service.title_maxlen if plain else 0

    def send(self, alert: Alert, more: Sequence[Alert] = ()) -> None:
        """Send every recipient one message of an alert and any `more`, in one attempt."""
        self.send_to(alert, self.readers, more)

    def send_to(self, alert: Alert, readers: Sequence[str], more: Sequence[Alert] = ()) -> None:
        """Send to these recipients.

        Raises PartlyDelivered if some fail, and NotTaken if all of the channel's do.
        """
        title, body = self._compose([alert, *more])
        token = _asked_waits_s.set(waits_s := [0.0])
        tried = {one: _attempt(self.services[one], title, body, _tone(alert)) for one in readers}
        _asked_waits_s.reset(token)
        problems = {reader: problem for reader, problem in tried.items() if problem}
        if len(problems) == len(self.readers):
            raise NotTaken(problems[readers[0]], max(waits_s))
        if problems:
            told = "; ".join(f"{reader}: {problem}" for reader, problem in problems.items())
            raise PartlyDelivered(told, list(problems), refused=False, wait_s=max(waits_s))

    def _compose(self, alerts: Sequence[Alert]) -> tuple[str, str]:
        if self._calls:
            return "", self._speech(alerts)
        if self._short:
            return "", self._writer.short(alerts)
        message = self._writer.within(alerts, self._fits)
        headline, body = message.headline, "\n\n".join(message.paragraphs)
        # apprise escapes a body for the service's markup, but not always a title.
        if not body or len(headline) > self._longest_title or "<" in headline:
            headline, body = "", message.text
        return _CALL_TO_ALL.sub("@\u200b", headline), _CALL_TO_ALL.sub("@\u200b", body)

    def _speech(self, alerts: Sequence[Alert]) -> str:
        """Returns TwiML, since apprise's own names no language. A link is of no use to the ear."""
        lines = self._writer.short(alerts).splitlines()
        spoken = (escape(line) for line in lines if not line.startswith(tuple(self._page)))
        locale = self.audience.words.say("format.page_locale")
        said = "".join(f'<Say language="{locale}">{line}</Say>' for line in spoken)
        return f'<Response>{said}<Pause length="1"/>{said}</Response>'

    def _fits(self, text: str) -> bool:
        return len(text) <= self._most_characters and len(text.encode()) <= MOST_BYTES


def _service(table: NotifyTable, site: Site) -> NotifyBase:
    url = (read_secret(table, "url") or "").strip()
    asset = AppriseAsset(
        app_id="warnsys",
        app_desc=site.settings.name,
        image_url_mask="",
        image_url_logo="",
        http_redirects=False,
        interpret_emojis=False,
    )
    token = _remarks.set(remarks := list[str]())
    try:
        service = None if _SECOND_ADDRESS.search(url) else Apprise.instantiate(url, asset)
    except Exception:  # its words may quote the address
        service = None
    _remarks.reset(token)
    if service is None:
        lack = "no address"
    elif any(map(_DROPS_RECIPIENT.search, remarks)):
        lack = "a recipient that cannot be read"
    else:
        lack = "" if _has_recipient(service) else "no recipient"
    if service is None or lack:
        cause = f'{table.url_env or table.url_file} holds {lack} for the channel "{table.id}"'
        remedy = "Give one apprise address, such as ntfys://ntfy.sh/TOPIC or line://TOKEN/USER"
        raise InputError(site.file, cause, remedy)
    # The outbox does the retries, and must hear of each failure.
    service.retry, service.optional = 0, False
    # Whoever hangs up on a slow answer sends a second copy.
    service.socket_read_timeout = wire.SEND_WITHIN_S
    if table.ca_file:
        tls_context(table.ca_file)
        vars(service)["verify_certificate"] = str(table.ca_file)  # as requests takes it
    return service


def _has_recipient(service: NotifyBase) -> bool:
    if service.service_name in _NEED_RECIPIENTS:
        return any(map(vars(service).get, _RECIPIENT_LISTS))
    return len(service) > 0


def _apart(service: NotifyBase) -> list[NotifyBase]:
    """Returns a copy of the service for each of its recipients, if it keeps a list of them."""
    for name in _RECIPIENT_LISTS:
        recipients = vars(service).get(name)
        if isinstance(recipients, list) and 1 < len(recipients) == len(service):
            copies = [copy(service) for _ in recipients]
            for one, recipient in zip(copies, recipients, strict=True):
                setattr(one, name, [recipient])
            return copies
    return [service]


def _attempt(service: NotifyBase, title: str, body: str, tone: NotifyType) -> str | None:
    """Returns what kept the message back, in words that hold nothing of the address."""
    with Apprise(service).notify(
        body, title, tone, body_format=NotifyFormat.TEXT, timeout=2 * wire.SEND_WITHIN_S
    ) as result:
        if result:
            return None
        if result.status == AppriseResultStatus.TIMEOUT:
            return "no answer in time"
        causes = [entry.message for entry in result.logs()]
    cause = causes[0] if causes else "has not taken it: check the recipients in the address"
    return f"{service.service_name} {cause}"


def _tone(alert: Alert) -> NotifyType:
    """Returns what some services show as a colour. Only an all-clear is green."""
    if alert["kind"] == "heartbeat" or alert.get("resolved"):
        return NotifyType.INFO
    if alert.get("level") == NORMAL:
        return NotifyType.SUCCESS
    return NotifyType.FAILURE if alert.get("severity") == 3 else NotifyType.WARNING
