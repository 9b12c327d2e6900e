"""The one HTTP client for open data: its manners, its limits, its cache and its errors."""

import hashlib
import json
import os
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl, urlencode, urljoin, urlsplit

import urllib3
from cachetools import LRUCache
from urllib3 import BaseHTTPResponse, HTTPHeaderDict
from urllib3.exceptions import HTTPError, NewConnectionError, ProtocolError

from warnsys.errors import InputError
from warnsys.network import describe, seconds_until

MIRROR_VARIABLE = "WARNSYS_MIRROR"
MOST_BYTES = 32 << 20
WITHIN_S = 60.0
_SILENCE_S = 20.0
_REST_S = 60.0  # after a 429 that names no time
_LONGEST_REST_S = 6 * 3600.0  # so that one wrong header cannot silence a source for days
_REDIRECTS = 5
_TRIES = 3
_SHORTEST_KEY = 6
_LATER = "Try again later"

Value = str | int | float


class SourceError(InputError):
    """A service gave no usable answer. The message never holds the query, where a key may be."""

    def __init__(self, url: str, cause: str, remedy: str = _LATER) -> None:
        super().__init__(url.partition("?")[0], cause, remedy)


class NotFound(SourceError):
    """HTTP 404, which for a tile or a day's file means that there is none."""


class _Passing(SourceError):
    """A failure that the next try may not meet."""


@dataclass(frozen=True)
class Reply:
    """A whole answer. It may be used again, unasked, until `expires_s`."""

    body: bytes
    headers: HTTPHeaderDict
    expires_s: float = 0.0


class Client:
    """Makes GET requests, through `WARNSYS_MIRROR` if that is set. Every failure is a SourceError.

    `cache` is the folder for replies asked for with `keep`. A client with `patience_s` tries a
    request again after a passing failure, and waits that long at most when told to. One without
    never waits: it refuses to ask a host until its `Retry-After` is over. `progress` is told
    the size of each piece that arrives.
    """

    def __init__(
        self,
        cache: Path | None = None,
        patience_s: float = 0.0,
        progress: Callable[[int], None] = lambda size: None,
        now_s: Callable[[], float] = time.time,
        sleep: Callable[[float], None] = time.sleep,
    ) -> None:
        self._cache, self._patience_s, self._progress = cache, patience_s, progress
        self._now_s, self._sleep = now_s, sleep
        self._mirror = _read_mirror()
        self._pool = urllib3.PoolManager(retries=False)
        self._agent = f"warnsys/{version('warnsys')} (landslide early warning)"
        if contact := os.environ.get("WARNSYS_CONTACT", "").strip():
            self._agent += f" {contact.encode('ascii', 'replace').decode()}"
        self._lock = threading.Lock()
        self._recent: LRUCache[str, Reply] = LRUCache(16)
        self._rest_until_s: dict[str, float] = {}

    def close(self) -> None:
        """Close the connections that are kept open."""
        self._pool.clear()

    def json(
        self,
        url: str,
        query: Mapping[str, Value] = {},
        *,
        keep: bool = False,
        within_s: float = WITHIN_S,
    ) -> Any:
        """Fetch and parse JSON."""

        def parse(body: bytes) -> Any:
            try:
                return json.loads(body)
            except (ValueError, RecursionError):
                raise wrong_content(url, body, "JSON") from None

        return self.read(url, parse, query, keep=keep, within_s=within_s)

    def read(
        self,
        url: str,
        parse: Callable[[bytes], Any],
        query: Mapping[str, Value] = {},
        *,
        keep: bool = False,
        edition: str = "",
        span: range | None = None,
        within_s: float = WITHIN_S,
    ) -> Any:
        """Fetch a body, or a span of its bytes, and return what `parse` makes of it.

        With `keep`, a body that parses is saved and not fetched again in the same `edition`. Large
        downloads are made of such pieces, so a second try resumes where the first one ended.
        """
        file = None
        if keep and self._cache:
            name = repr((self._mirror, url, sorted(query.items()), span, edition))
            file = self._cache / hashlib.sha256(name.encode()).hexdigest()[:32]
            with suppress(OSError, SourceError):
                digest, body = (saved := file.read_bytes())[:32], saved[32:]
                if digest == hashlib.sha256(body).digest():
                    with suppress(OSError):
                        file.touch()  # the cache is trimmed by last use
                    return parse(body)
        body = self.get(url, query, span=span, within_s=within_s).body
        parsed = parse(body)
        if file:
            with suppress(OSError):  # a cache that fails costs only time
                file.parent.mkdir(parents=True, exist_ok=True)
                file.write_bytes(hashlib.sha256(body).digest() + body)
        return parsed

    def get(
        self,
        url: str,
        query: Mapping[str, Value] = {},
        *,
        span: range | None = None,
        within_s: float = WITHIN_S,
    ) -> Reply:
        """Fetch a whole answer, unless the last one has not expired."""
        if query:
            url += ("&" if "?" in url else "?") + urlencode(query, safe=",:")
        headers = {"User-Agent": self._agent, "Accept-Encoding": "gzip"}
        with self._lock:
            last = None if span else self._recent.get(url)
        if last and self._now_s() < last.expires_s:
            return last
        if span:
            headers |= {"Range": f"bytes={span[0]}-{span[-1]}", "Accept-Encoding": "identity"}
        elif last and "Last-Modified" in last.headers:
            headers["If-Modified-Since"] = last.headers["Last-Modified"]
        for tries in range(1, _TRIES if self._patience_s else 1):
            with suppress(_Passing):
                return self._ask(url, headers, last, within_s)
            self._sleep(tries)
        return self._ask(url, headers, last, within_s)

    def _ask(self, url: str, headers: dict[str, str], last: Reply | None, within_s: float) -> Reply:
        host = urlsplit(url).netloc
        if (rest_s := self._rest_until_s.get(host, 0) - self._now_s()) > 0:
            if rest_s > self._patience_s:
                raise SourceError(url, f"the service asks to be left alone for {rest_s:.0f} s")
            self._sleep(rest_s)
        status, reply = self._exchange(url, headers, within_s)
        if status == 304 and last:
            status, reply = 200, replace(last, expires_s=reply.expires_s)
        reason = _reason(url, reply.body) if status >= 400 else ""
        if status == 429 or (status == 503 and "Retry-After" in reply.headers):
            rest_s = min(seconds_until(reply.headers, "Retry-After") or _REST_S, _LONGEST_REST_S)
            self._rest_until_s[host] = self._now_s() + rest_s
            cause = f"the service asks to be left alone for {rest_s:.0f} s (HTTP {status})"
            raise _Passing(url, cause + reason)
        if status == 404:
            raise NotFound(url, f"the service has no such data (HTTP 404){reason}")
        if status not in (200, 203, 206):
            cause = f"the service answers with HTTP {status}{reason}"
            if status >= 500:
                raise _Passing(url, cause)
            raise SourceError(url, cause, "Check the service's terms, and any key or mirror")
        if "Range" not in headers and "Expires" in reply.headers:
            with self._lock:
                self._recent[url] = reply
        return reply

    def _exchange(self, url: str, headers: dict[str, str], within_s: float) -> tuple[int, Reply]:
        """Follows redirects by hand, so that none leads past the mirror.

        Open data is all on https. A plain http URL is a feed on the user's own network.
        """
        deadline_s, target = time.monotonic() + within_s, url
        timeout = urllib3.Timeout(min(within_s, _SILENCE_S), within_s)
        try:
            for _ in range(_REDIRECTS):
                if url.startswith("https:") or target.startswith("https:"):
                    target = self._through_mirror(target)
                response = self._pool.request(
                    "GET",
                    target,
                    headers=headers,
                    timeout=timeout,
                    redirect=False,
                    preload_content=False,
                )
                try:
                    if "Range" in headers and response.status == 200:
                        cause = "the answer is not the part of the file that was asked for"
                        raise SourceError(url, cause, "Let the mirror or proxy pass Range on")
                    body = self._body(url, response, deadline_s)
                except BaseException:
                    response.close()
                    raise
                finally:
                    response.release_conn()
                if not (location := response.get_redirect_location()):
                    fresh_s = min(seconds_until(response.headers, "Expires"), _LONGEST_REST_S)
                    return response.status, Reply(body, response.headers, self._now_s() + fresh_s)
                target = urljoin(target, location)
        except (HTTPError, OSError, ValueError) as error:
            raise error if isinstance(error, SourceError) else self._failure(url, error) from None
        raise SourceError(url, "it redirects without end")

    def _body(self, url: str, response: BaseHTTPResponse, deadline_s: float) -> bytes:
        body = bytearray()
        while piece := response.read1(1 << 16, decode_content=True):
            body += piece
            self._progress(len(piece))
            if len(body) > MOST_BYTES:
                raise SourceError(url, f"the answer is larger than {MOST_BYTES >> 20} MB")
            if time.monotonic() > deadline_s:
                raise TimeoutError
        return bytes(body)

    def _through_mirror(self, url: str) -> str:
        if not self._mirror or url.startswith(self._mirror + "/"):
            return url
        return f"{self._mirror}/{url.partition('://')[2]}"

    def _failure(self, url: str, error: Exception) -> SourceError:
        inner = next((part for part in error.args if isinstance(part, OSError)), error.__cause__)
        if isinstance(error, ProtocolError):
            return _Passing(url, "the answer was cut short")
        late = isinstance(error, TimeoutError | urllib3.exceptions.TimeoutError)
        if late and not isinstance(error, NewConnectionError):
            return _Passing(url, "no whole answer came in time")
        if self._mirror and url.startswith("https:"):
            cause = f"the mirror cannot be reached: {describe(inner or error)}"
            return SourceError(url, cause, f"Check the network and {MIRROR_VARIABLE}")
        remedy = f"Check the network. On a closed one, set {MIRROR_VARIABLE}"
        return SourceError(url, f"it cannot be reached: {describe(inner or error)}", remedy)


def wrong_content(url: str, body: bytes, wanted: str) -> SourceError:
    """Return the error for a body that is not of the wanted format, such as "JSON"."""
    if body.lstrip()[:1] == b"<":
        remedy = "See whether a proxy or a login page is in the way, or try again later"
        return SourceError(url, f"the answer is a web page, not {wanted}", remedy)
    return SourceError(url, f"the answer is not whole {wanted}")


def _read_mirror() -> str:
    mirror = os.environ.get(MIRROR_VARIABLE, "").strip().rstrip("/")
    if mirror and not mirror.startswith(("http://", "https://")):
        raise InputError(MIRROR_VARIABLE, "it is not a URL", "Begin it with http:// or https://")
    return mirror


def _reason(url: str, body: bytes) -> str:
    """The service's own words for a refusal, less any part of the URL that could be a key."""
    with suppress(ValueError, AttributeError, RecursionError):
        said = json.loads(body)
        if isinstance(reason := said.get("reason") or said.get("detail"), str):
            parts = urlsplit(url)
            sent = [*parts.path.split("/"), *(value for _, value in parse_qsl(parts.query))]
            for part in sorted(sent, key=len, reverse=True):
                if len(part) >= _SHORTEST_KEY:
                    reason = reason.replace(part, "…")
            return ": " + "".join(filter(str.isprintable, reason[:200]))
    return ""
