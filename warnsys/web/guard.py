"""What every request must pass before it reaches a route, and the headers of every answer."""

from starlette.datastructures import Headers, MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from warnsys.web.access import Access
from warnsys.web.refusals import Refusal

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


class Guard:
    """It leaves `may_read` and `operator` in the request's state."""

    def __init__(self, app: ASGIApp, access: Access) -> None:
        self._app, self._access = app, access

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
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
