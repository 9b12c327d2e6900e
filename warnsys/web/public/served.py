"""The residents' page at /public. It is answered from memory, ahead of the guard and the routes."""

import re
import time

from starlette.datastructures import Headers
from starlette.responses import Response
from starlette.types import ASGIApp, Receive, Scope, Send

from warnsys.messages import LANGUAGES
from warnsys.service.notify.status import StatusBuilder
from warnsys.web.public.bulletin import Bulletins
from warnsys.web.public.pages import INDEX, SCRIPT, Page, Pages, Tense

PATH = "/public"
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'unsafe-inline'; img-src data:; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    # A stored copy would count its time to live from the start again.
    "Cache-Control": "no-store",
}


class PublicPage:
    """Middleware that lets anyone read the residents' page, and passes all else on to `app`."""

    def __init__(self, app: ASGIApp, status_builder: StatusBuilder) -> None:
        self._app, self._language = app, status_builder.site.settings.language
        self._pages = Pages(status_builder.site, status_builder.clock.status)
        self._bulletins = Bulletins(status_builder)
        self._bulletin = self._bulletins.newest()
        self._rendered: dict[tuple[str, Tense, str], Page] = {}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        is_public = scope["path"] == PATH or scope["path"].startswith(f"{PATH}/")
        is_read = scope["method"] in ("GET", "HEAD")
        await (self._answer(scope) if is_public and is_read else self._app)(scope, receive, send)

    def _answer(self, scope: Scope) -> Response:
        name, status = scope["path"][len(PATH) + 1 :], 200
        if name not in self._pages.names and name in self._pages.assets:
            kind = "text/javascript" if name == SCRIPT else "application/json"
            return Response(self._pages.assets[name], headers=_HEADERS, media_type=kind)
        # Links are relative, so that a proxy can put the page under any path.
        folder = "public/" if scope["path"] == PATH else "../" * min(name.count("/"), 1)
        if name == INDEX or name not in self._pages.names:
            # Whoever kept the address of a district that has gone gets the list.
            status = 200 if name in ("", INDEX) else 404
            wanted = Headers(scope=scope).get("accept-language", "")
            name = self._pages.front(_first_known(wanted) or self._language)
        if (bulletin := self._bulletins.newest()) is not self._bulletin:
            self._bulletin, self._rendered = bulletin, {}
        left_s = self._bulletins.left_s(bulletin)
        tense: Tense = "current" if left_s else "expired"
        if (key := (name, tense, folder)) not in self._rendered:
            self._rendered[key] = self._pages.render(name, bulletin, tense, folder)
        body = self._rendered[key].stamped(left_s, time.time())
        return Response(body, status, _HEADERS, "text/html")


def _first_known(accept_language: str) -> str | None:
    """Browsers list their languages in the order of preference."""
    codes = re.findall(r"(?:^|,)\s*([a-z]+)", accept_language.lower())
    return next((code for code in codes if code in LANGUAGES), None)
