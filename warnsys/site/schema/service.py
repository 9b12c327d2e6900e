"""The tables of the site file that only the daemon uses: its store, page, brokers and channels."""

import re
from typing import Annotated, Literal, Self
from urllib.parse import quote, urlsplit

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from warnsys.messages import Language
from warnsys.site.schema.fields import (
    FilePath,
    Id,
    Number,
    PositiveSeconds,
    Seconds,
    Table,
    Texts,
    to_list,
)
from warnsys.times import DAY_S

MAX_NAME_CHARACTERS = 100
BASE_MAP_NAMES = ("gsi", "osm")
Port = Annotated[int, Field(ge=1, le=65535, strict=True)]


def _check_name(text: str) -> str:
    name = " ".join(text.split())
    if not name or len(name) > MAX_NAME_CHARACTERS or not name.isprintable():
        raise ValueError(f"the name cannot be used|Give 1 to {MAX_NAME_CHARACTERS} characters")
    return name


def _check_host(text: str) -> str:
    name = text.lower().removesuffix(".")
    if not re.fullmatch(r"[a-z0-9_-]+(\.[a-z0-9_-]+)*", name):
        remedy = 'Write it as "slopes.example.org", with no scheme, port or wildcard'
        raise ValueError(f'"{text}" is no host name|{remedy}')
    return name


HostNames = Annotated[list[Annotated[str, AfterValidator(_check_host)]], BeforeValidator(to_list)]


def check_url(url: str, *schemes: str) -> str:
    """Raise ValueError, which never quotes the URL, unless it has a host and no login."""
    try:
        parts = urlsplit(url)
        sound = parts.scheme in schemes and bool(parts.hostname) and parts.port != 0
    except ValueError:
        sound = False
    if not sound or any(character.isspace() for character in url):
        forms = " or ".join(f"{scheme}://host:port" for scheme in schemes)
        raise ValueError(f"the URL cannot be used|Write it as {forms}")
    if parts.password is not None or parts.username is not None:
        raise ValueError(
            "the URL holds a login|Secrets come from the environment or a file: "
            "use the keys that end in _env or _file"
        )
    return url


def _url(*schemes: str) -> AfterValidator:
    return AfterValidator(lambda url: check_url(url, *schemes))


def _check_public_url(url: str) -> str:
    if "?" in url or "#" in url:
        raise ValueError("links cannot be built on this URL|Leave out ? or # and all that follows")
    return check_url(url, "https", "http").rstrip("/")


def _check_base_map(text: str) -> str:
    """No message quotes the address, which may hold a key."""
    if text.lower() in BASE_MAP_NAMES:
        return text.lower()
    example = '"https://tiles.example.org/{z}/{x}/{y}.png"'
    # The host goes into the page's Content-Security-Policy, which knows no other form of it.
    host = r"(?i)https?://[a-z0-9-]+(\.[a-z0-9-]+)*(:\d+)?[/?]"
    fields = set(re.findall(r"\{[^}]*\}", text))
    if fields - {"{x}", "{y}", "{z}"}:
        raise ValueError(
            "the address has braces other than {z}, {x} and {y}"
            "|Write out the others, such as one server's letter for {s}, or the key itself"
        )
    if len(fields) < 3:
        raise ValueError(f'`base_map` names no tiles|Write "gsi", "osm" or one such as {example}')
    if not re.match(host, text):
        remedy = f"Write it as {example}, with no login, and a name in ASCII or an IPv4 address"
        raise ValueError(f"the address has no host that the page can be opened to|{remedy}")
    return check_url(text, "https", "http")


def _check_addresses(addresses: list[str]) -> list[str]:
    for address in addresses:
        if address.count("@") != 1 or any(c in address for c in ' \t\r\n,;<>"'):
            raise ValueError(f"{address!r} is no mail address|Write it as name@example.org")
    if not addresses:
        raise ValueError("there is no address|Give at least one")
    return addresses


class ServiceTable(Table):
    """[service]: the daemon's store, its page, its embedded broker and its ping."""

    state_dir: FilePath = Field(default="state", validate_default=True)
    spin_up: Seconds = DAY_S
    late_window: Seconds = DAY_S
    keep: PositiveSeconds = 90 * DAY_S
    http: str = "127.0.0.1:8080"
    http_read: Literal["token", "public"] | None = None
    http_hosts: HostNames = []
    public_url: Annotated[str, AfterValidator(_check_public_url)] | None = None
    public_page: bool = False
    public_dir: FilePath | None = None
    base_map: Annotated[str, AfterValidator(_check_base_map)] | None = None
    base_map_credit: str = ""
    embedded_broker_port: Port = 1883
    compute: Literal["all", "zones"] = "all"
    check_files_every: PositiveSeconds = 600
    ping_url_env: str | None = None
    ping_url_file: FilePath | None = None
    ping_ca_file: FilePath | None = None

    @field_validator("http")
    @classmethod
    def _address(cls, text: str) -> str:
        host, _, port = text.rpartition(":")
        if text != "off" and not (host and port.isdecimal() and int(port) < 65536):
            raise ValueError(f'"{text}" is no address|Write "127.0.0.1:8080", or "off"')
        return text

    @model_validator(mode="after")
    def _credited(self) -> Self:
        is_address = self.base_map not in (None, *BASE_MAP_NAMES)
        if is_address and not self.base_map_credit.strip():
            remedy = "Give `base_map_credit` the words that its terms ask for, and then any link"
            raise ValueError(f"the base map has no credit|{remedy}")
        if self.base_map_credit and not is_address:
            raise ValueError("`base_map_credit` is only for a `base_map` address|Leave it out")
        return self

    @property
    def http_address(self) -> tuple[str, int] | None:
        """The host and port that the page is served on, or None if it is off."""
        host, _, port = self.http.rpartition(":")
        return None if self.http == "off" else (host.strip("[]"), int(port))

    def link(self, zone: str | None = None) -> str | None:
        """Return where people find the page, or a zone on it. None without `public_url`."""
        if self.public_url is None:
            return None
        return f"{self.public_url}/" + (f"#zone={quote(zone, safe='')}" if zone else "")


class BrokerTable(Table):
    """[[brokers]]: an MQTT broker, and how to log in to it."""

    url: Annotated[str, _url("mqtt", "mqtts")]
    id: Id | None = None
    client_id: str | None = None
    username: str | None = None
    password_env: str | None = None
    password_file: FilePath | None = None
    ca_file: FilePath | None = None
    cert_file: FilePath | None = None
    key_file: FilePath | None = None
    publish: bool | None = None
    publishes_per_s: Annotated[Number, Field(ge=1)] | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.ca_file or self.cert_file) and not self.tls:
            raise ValueError("certificates need TLS|Begin the URL with mqtts://")
        if self.key_file and not self.cert_file:
            raise ValueError("the key has no certificate|Give `cert_file`")
        if (self.password_env or self.password_file) and not self.username:
            raise ValueError("the password has no user|Give `username`")
        return self

    @property
    def tls(self) -> bool:
        """Whether the URL begins with mqtts://."""
        return urlsplit(self.url).scheme == "mqtts"

    @property
    def address(self) -> tuple[str, int]:
        """The host and port, which is 1883 by default and 8883 with TLS."""
        parts = urlsplit(self.url)
        return parts.hostname or "", parts.port or (8883 if self.tls else 1883)

    @property
    def name(self) -> str:
        """What messages call it: its id, or else host:port."""
        return self.id or "{}:{}".format(*self.address)


class ChannelTable(Table):
    """The keys that all channels have in common."""

    id: Id
    escalation_only: bool = False
    ca_file: FilePath | None = None


class WebhookTable(ChannelTable):
    """[[webhooks]]: a URL to which alerts are posted, signed, as JSON or CAP."""

    url: Annotated[str, _url("https", "http")]
    secret_env: str | None = None
    secret_file: FilePath | None = None
    format: Literal["json", "cap"] = "json"

    @model_validator(mode="after")
    def _signed(self) -> Self:
        if not (self.secret_env or self.secret_file):
            raise ValueError("the webhook has no signing secret|Give `secret_env` or `secret_file`")
        return self


class PeopleTable(ChannelTable):
    """The keys of the channels that people read: what they hear, and in which form."""

    zones: Annotated[Texts, Field(min_length=1)] | None = None
    min_level: str | None = None
    all_faults: bool = True
    language: Language | None = None
    gather: bool = False


class NotifyTable(PeopleTable):
    """[[notify]]: an apprise address, which names a service, its secret and the recipients."""

    url_env: str | None = None
    url_file: FilePath | None = None
    gather: bool = True
    short: bool | None = None

    @model_validator(mode="before")
    @classmethod
    def _no_secret(cls, keys: object) -> object:
        if isinstance(keys, dict) and "url" in keys:
            raise ValueError("the address is a secret|Give `url_env` or `url_file`, not `url`")
        return keys

    @model_validator(mode="after")
    def _one_address(self) -> Self:
        if bool(self.url_env) == bool(self.url_file):
            raise ValueError("the channel needs one address|Give either `url_env` or `url_file`")
        if "://" in (self.url_env or ""):
            raise ValueError("`url_env` holds an address|Name the variable that holds it")
        return self


class MailTable(PeopleTable):
    """[[mail]]: an SMTP server, and the addresses that get alerts through it."""

    url: Annotated[str, _url("smtp", "smtps")]
    sender: Annotated[str, AfterValidator(lambda address: _check_addresses([address])[0])]
    to: Annotated[Texts, AfterValidator(_check_addresses)]
    username: str | None = None
    password_env: str | None = None
    password_file: FilePath | None = None
    starttls: bool = True


class OperatorTable(Table):
    """[[operators]]: someone who may use the page and its API, known by a token."""

    name: Annotated[str, AfterValidator(_check_name)]
    token_env: str | None = None
    token_file: FilePath | None = None
    read_only: bool = False

    @model_validator(mode="after")
    def _one_token(self) -> Self:
        if bool(self.token_env) == bool(self.token_file):
            raise ValueError("an operator needs one token|Give either `token_env` or `token_file`")
        return self
