"""Who may read and who may change things, and the guard that holds every request to that."""

import base64
import hashlib
import re
from ipaddress import ip_address
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import urlsplit

from starlette.datastructures import Headers, MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from warnsys.errors import InputError
from warnsys.site.schema.fields import read_secret
from warnsys.site.schema.service import OperatorTable
from warnsys.web.base_map import provider_of
from warnsys.web.refusals import Refusal

if TYPE_CHECKING:
    from warnsys.site.schema.settings import Settings

LEAST_TOKEN_CHARACTERS = 16
_MAKE_ONE = "Make one with `openssl rand -hex 24`"

MAX_BODY_BYTES = 32 * 1024
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)
_HEADERS = {
    "Content-Security-Policy": _POLICY,
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",
}


class Access:
    """The operators' tokens, and the host names under which the server answers.

    Raises InputError if the settings would expose the site, or a token cannot be used.
    """

    def __init__(self, settings: "Settings", file: Path) -> None:
        service = settings.service
        assert service.http_address is not None
        host = service.http_address[0].lower()
        if service.http_read is None and (service.http_hosts or not _is_loopback(host)):
            what = "`http_hosts`" if _is_loopback(host) else f'http = "{service.http}"'
            raise InputError(
                file,
                f"{what} would let other machines read the page",
                'Set http_read = "token" and add [[operators]], or declare http_read = "public"',
                "[service]",
            )
        self.protected = service.http_read == "token"
        if self.protected and not settings.operators:
            cause = 'with http_read = "token" and no operator, nobody could read the page'
            raise InputError(file, cause, "Add [[operators]] with `name` and `token_env`")
        # Only the page itself may show pictures from elsewhere, and only the base map's.
        provider = provider_of(service)
        pictures = f"img-src 'self' {provider.origin}" if provider else "img-src 'self'"
        self.page_policy = _POLICY.replace("img-src 'self'", pictures)
        self._hosts = {"localhost", host, *service.http_hosts}
        # Looking up a digest tells nothing of a token by the time that it takes.
        self._operators: dict[bytes, OperatorTable] = {}
        for operator in settings.operators:
            other = self._operators.setdefault(_digest(_read_token(operator, file)), operator)
            if other is not operator:
                cause = f'"{other.name}" and "{operator.name}" have the same token'
                raise InputError(file, cause, "Give each its own, so that the history shows who")

    def operator(self, authorization: str) -> OperatorTable | None:
        """Find the holder of a bearer token, which no browser sends by itself."""
        scheme, _, token = authorization.partition(" ")
        return self._operators.get(_digest(token)) if scheme.lower() == "bearer" else None

    def may_read(self, host_header: str, authorization: str) -> bool:
        """Tell whether a request may read.

        A token also counts as a Basic password, which is all that some programs know.
        """
        if self.operator(authorization) or _digest(_password(authorization)) in self._operators:
            return True
        return not self.protected and self.knows(host_header)

    def knows(self, host_header: str) -> bool:
        """Tell whether a request's host is an address, or one of the server's own names.

        Another's site can point its own name at this server (DNS rebinding), but no address.
        """
        try:
            name = (urlsplit(f"//{host_header}").hostname or "").removesuffix(".")
            return name in self._hosts or ip_address(name) is not None
        except ValueError:
            return False


class Guard:
    """Middleware that refuses what `access` does not allow, and sets every answer's headers.

    It leaves `may_read` and `operator` in the request's state.
    """

    def __init__(self, app: ASGIApp, access: Access) -> None:
        self._app, self._access = app, access

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        is_page = scope["path"] == "/"
        own_headers = {"Content-Security-Policy": self._access.page_policy} if is_page else {}

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS | own_headers)
            await send(message)

        headers, answer = Headers(scope=scope), self._app
        authorization = headers.get("authorization", "")
        scope["state"] = {
            "may_read": self._access.may_read(headers.get("host", ""), authorization),
            "operator": self._access.operator(authorization),
        }
        if scope["method"] not in ("GET", "HEAD"):
            if refusal := _against_change(scope, headers):
                answer = refusal.response()
        elif refusal := self._against_reading(scope, headers):
            # The page asks for a token itself, and the browser must not ask as well.
            from_page = headers.get("x-requested-with") == "fetch"
            answer = refusal.response("Bearer" if from_page else 'Basic realm="warnsys"')
        await answer(scope, receive, send_with_headers)

    def _against_reading(self, scope: Scope, headers: Headers) -> Refusal | None:
        path = scope["path"]
        if scope["state"]["may_read"] or path == "/healthz":
            return None
        if not self._access.protected:
            cause = f"this server does not answer to the name {headers.get('host', '')[:100]}"
            return Refusal(421, cause, "Use its address, or list the name in `http_hosts`")
        if path == "/" or path.startswith("/static/"):
            return None  # the empty page holds nothing of the site
        return Refusal(401, "reading needs a token", "Send it as `Authorization: Bearer TOKEN`")


def _against_change(scope: Scope, headers: Headers) -> Refusal | None:
    """There are no cookies, and no other site can set the token's header without CORS."""
    operator, length = scope["state"]["operator"], headers.get("content-length", "0")
    if headers.get("sec-fetch-site", "same-origin") not in ("same-origin", "none"):
        return Refusal(403, "the request comes from another site", "Use the page itself")
    if operator is None:
        remedy = "Send one of [[operators]] as `Authorization: Bearer TOKEN`"
        return Refusal(401, "a change needs an operator's token", remedy)
    if operator.read_only:
        return Refusal(403, f'"{operator.name}" may only read', "Use another operator's token")
    if "transfer-encoding" in headers:
        return Refusal(411, "the request states no length", "Send Content-Length")
    if int(length) > MAX_BODY_BYTES:
        return Refusal(413, "the request is too large", f"Keep to {MAX_BODY_BYTES} bytes")
    return None


def _is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _read_token(operator: OperatorTable, file: Path) -> str:
    place = f'operator "{operator.name}"'
    try:
        token = (read_secret(operator, "token") or "").strip()
    except InputError as error:
        raise InputError(error.file or file, error.cause, error.remedy, place) from None
    if len(token) < LEAST_TOKEN_CHARACTERS:
        cause = f"the token has fewer than {LEAST_TOKEN_CHARACTERS} characters"
        raise InputError(file, cause, _MAKE_ONE, place)
    if not re.fullmatch(r"[!-~]+", token):
        raise InputError(file, "the token has spaces or is not ASCII", _MAKE_ONE, place)
    return token


def _password(authorization: str) -> str:
    scheme, _, encoded = authorization.partition(" ")
    try:
        login = base64.b64decode(encoded) if scheme.lower() == "basic" else b""
    except ValueError:
        return ""
    return login.partition(b":")[2].decode(errors="replace")


def _digest(token: str) -> bytes:
    return hashlib.sha256(token.strip().encode(errors="replace")).digest()
