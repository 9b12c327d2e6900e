import gzip
import socket

import pytest

from tests.sources.server import Answer, serving
from warnsys.sources import client as module
from warnsys.sources.client import Client, NotFound, SourceError

URL = "https://data.example/v1/rain"
PATH = "data.example/v1/rain"


class Clock:
    now_s = 0.0

    def sleep(self, seconds):
        self.now_s += seconds

    def client(self, **options):
        return Client(now_s=lambda: self.now_s, sleep=self.sleep, **options)


def test_requests_and_their_redirects_go_to_the_mirror_and_name_warnsys(mirror):
    mirror.route(PATH, Answer(status=302, headers={"Location": "https://other.example/new"}))
    zipped = Answer(gzip.compress(b"[1]"), headers={"Content-Encoding": "gzip"})
    mirror.route("other.example/new", zipped)
    assert Client().json(URL, {"at": "1,2"}) == [1]
    assert mirror.requests[0].query == {"at": "1,2"}
    assert all(r.headers["User-Agent"].startswith("warnsys/") for r in mirror.requests)


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        (Answer(status=404), "no such data"),
        (Answer("<!doctype html>"), "a web page, not JSON"),
        (Answer('{"a": [1'), "not whole JSON"),
        (Answer([1] * 20, cut=True), "cut short"),
        (Answer({"reason": "Bad date"}, 400), "HTTP 400: Bad date"),
        (Answer({"reason": "No key secret"}, 401), "No key …. Check the"),
        (Answer([1] * 999), "larger than"),
        (Answer([], delay_s=60), "in time"),
        (Answer(status=302, headers={"Location": URL}), "redirects"),
    ],
)
def test_each_failure_has_its_words_and_hides_the_key(mirror, monkeypatch, tmp_path, answer, words):
    monkeypatch.setattr(module, "MOST_BYTES", 1000)
    mirror.route(PATH, answer)
    within_s = 0.05 if answer.delay_s else 60
    with pytest.raises(SourceError, match=words) as caught:
        Client(tmp_path).json(URL, {"apikey": "secret"}, keep=True, within_s=within_s)
    assert "secret" not in str(caught.value)
    assert isinstance(caught.value, NotFound) == (answer.status == 404)
    assert not list(tmp_path.iterdir())


def test_a_plain_url_of_ones_own_is_asked_directly_but_no_redirect_leaves_the_mirror(mirror):
    with serving() as own:
        own.route("rain", [1])
        assert Client().json(f"{own.url}/rain") == [1]
        mirror.route(PATH, Answer(status=302, headers={"Location": f"{own.url}/rain"}))
        with pytest.raises(NotFound):
            Client().json(URL)
        assert len(own.requests) == 1


def test_no_network(monkeypatch):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        monkeypatch.setenv("WARNSYS_MIRROR", f"http://127.0.0.1:{deaf.getsockname()[1]}")
        with pytest.raises(SourceError, match="cannot be reached: Connection refused"):
            Client().json(URL)


def test_a_host_is_left_alone_for_as_long_as_it_asks(mirror):
    mirror.route(PATH, [1])
    mirror.route(PATH, Answer(status=429, headers={"Retry-After": "90"}), times=2)
    clock = Clock()
    hasty = clock.client()
    for _ in range(2):
        with pytest.raises(SourceError, match="90 s"):
            hasty.json(URL)
    assert len(mirror.requests) == 1
    assert clock.client(patience_s=120).json(URL) == [1]
    assert clock.now_s == 90


def test_a_reply_serves_until_it_expires_and_is_then_only_confirmed(mirror):
    date, later = "Mon, 01 Jan 2024 00:00:00 GMT", "Mon, 01 Jan 2024 00:30:00 GMT"
    mirror.route(PATH, Answer(status=304))
    headers = {"Date": date, "Last-Modified": date, "Expires": later}
    mirror.route(PATH, Answer([1], headers=headers), times=1)
    clock = Clock()
    client = clock.client()
    for clock.now_s, requests in [(0, 1), (1799, 1), (1801, 2)]:
        assert (client.json(URL), len(mirror.requests)) == ([1], requests)
    assert mirror.requests[1].headers["If-Modified-Since"] == date


def test_a_kept_reply_is_fetched_again_only_if_damaged(mirror, tmp_path):
    mirror.route(PATH, 12345)
    for _ in range(2):
        assert Client(tmp_path).json(URL, keep=True) == 12345
    assert len(mirror.requests) == 1
    (file,) = tmp_path.iterdir()
    file.write_bytes(file.read_bytes()[:-1])
    assert Client(tmp_path).json(URL, keep=True) == 12345
