"""A loopback mirror that stands in for the open-data services."""

import json
import re
import threading
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl


@dataclass
class Request:
    path: str  # HOST/PATH
    query: dict
    headers: object
    match: re.Match | None = None


@dataclass
class Answer:
    body: object = b""  # bytes, text, or anything else as JSON
    status: int = 200
    headers: dict = field(default_factory=dict)
    cut: bool = False  # only half of the body is sent
    delay_s: float = 0  # ends early when the server stops
    ranges: bool = True


class Mirror:
    """Answers by the newest route whose pattern matches all of HOST/PATH, and else with 404."""

    def __init__(self):
        self.url, self.requests, self._routes = "", [], []
        self.stopped = threading.Event()

    def route(self, pattern, answer, times=None):
        """`answer` is an Answer, a body, or a function from a Request to either.

        With `times`, the route serves that many requests and then gives way to older ones.
        """
        self._routes.insert(0, [re.compile(pattern), answer, times])

    def asked(self, part):
        return [request for request in self.requests if part in request.path]

    def answer(self, request):
        self.requests.append(request)
        for route in self._routes:
            pattern, answer, times = route
            if times != 0 and (match := pattern.fullmatch(request.path)):
                request.match, route[2] = match, times and times - 1
                answer = answer(request) if callable(answer) else answer
                return answer if isinstance(answer, Answer) else Answer(answer)
        return Answer("<html>Not found</html>", 404)


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        mirror = self.server.mirror
        path, _, query = self.path[1:].partition("?")
        query = dict(parse_qsl(query, keep_blank_values=True))
        answer = mirror.answer(Request(path, query, self.headers))
        body, status, headers = answer.body, answer.status, dict(answer.headers)
        if not isinstance(body, bytes):
            body = (body if isinstance(body, str) else json.dumps(body)).encode()
        span = re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
        if span and status == 200 and answer.ranges:
            first, last = int(span[1]), min(int(span[2]), len(body) - 1)
            headers["Content-Range"] = f"bytes {first}-{last}/{len(body)}"
            body, status = body[first : last + 1], 206 if first <= last else 416
        mirror.stopped.wait(answer.delay_s)
        with suppress(OSError):
            self.send_response_only(status)
            for name, value in {"Content-Length": len(body), **headers}.items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(body[: len(body) // 2] if answer.cut else body)


@contextmanager
def serving():
    """Run a Mirror on a free loopback port."""
    with ThreadingHTTPServer(("127.0.0.1", 0), _Handler) as server:
        server.mirror = mirror = Mirror()
        mirror.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield mirror
        finally:
            mirror.stopped.set()
            server.shutdown()
