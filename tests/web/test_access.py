import socket
import subprocess
import sys
from dataclasses import replace

import pytest

from tests.sites import gauge, make_site
from tests.web.room import READER_TOKEN, SIGNED, TOKEN, web_site
from warnsys.errors import InputError
from warnsys.web import check_web, web_server

OPERATOR = '\n[[operators]]\nname = "{}"\ntoken_env = "{}"\n'
CHANGES = [
    *("alerts/any/acknowledge", "zones/half-west/release", "zones/half-west/mute"),
    *("zones/half-west/raise", "gauges/a/maintenance"),
]


@pytest.mark.parametrize("http", ["0.0.0.0:8080", "[::]:8080", "192.0.2.1:80", "slopes.test:80"])
def test_an_open_address_needs_a_declaration(tmp_path, http):
    with pytest.raises(InputError, match=r"other machines read the page.*http_read"):
        check_web(web_site(tmp_path, http=http))
    for declared in ("token", "public"):
        check_web(web_site(tmp_path, http=http, service=f'http_read = "{declared}"'))


def test_a_proxys_name_needs_a_declaration_too(tmp_path):
    for http in ("127.0.0.1:80", "localhost:80", "[::1]:80"):
        check_web(web_site(tmp_path, http=http))
    with pytest.raises(InputError, match="http_hosts"):
        check_web(web_site(tmp_path, service='http_hosts = "slopes.test"'))


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (OPERATOR.format("A", "WEB_UNSET"), 'operator "A".*WEB_UNSET is not set'),
        (OPERATOR.format("A", "WEB_SHORT"), "fewer than 16"),
        (OPERATOR.format("A", "WEB_ODD"), "not ASCII"),
        (OPERATOR.format("A", "WEB_GOOD") + OPERATOR.format("B", "WEB_GOOD"), "the same token"),
        (OPERATOR.format("A", "WEB_GOOD") * 2, '2 operators are called "A"'),
        (OPERATOR.format(" ", "WEB_GOOD"), "name cannot be used"),
        ('[[operators]]\nname = "A"', "needs one token"),
        ('[[operators]]\nname = "A"\ntoken_file = "absent"', "absent"),
        ('[service]\nhttp_read = "token"', "nobody could read"),
        ('[service]\nhttp_hosts = ["https://slopes.test"]', "no host name"),
    ],
)
def test_settings_that_cannot_work_are_refused(tmp_path, monkeypatch, tables, message):
    monkeypatch.setenv("WEB_GOOD", TOKEN)
    monkeypatch.setenv("WEB_SHORT", "1234")
    monkeypatch.setenv("WEB_ODD", "あ" * 20)
    with pytest.raises(InputError, match=message) as refusal:
        check_web(make_site(tmp_path, gauge(), tables))
    assert TOKEN not in str(refusal.value)


def test_a_token_file_from_notepad_works(tmp_path, open_room):
    site = web_site(tmp_path)
    (tmp_path / "token").write_text(f"{TOKEN} \r\n", encoding="utf-16")
    answer = open_room(site=site).http.get("api/v1/operator", headers=SIGNED)
    assert answer.json() == {"name": "Sato", "read_only": False}


def test_changes_need_the_bearer_token_of_someone_who_may_make_them(room):
    room.play([10] * 6)
    for path in CHANGES:
        for headers, status in [
            ({}, 401),
            ({"Authorization": "Bearer " + "x" * 25}, 401),
            ({"Cookie": f"token={TOKEN}"}, 401),
            ({"Authorization": f"Bearer {READER_TOKEN}"}, 403),
            (SIGNED | {"Sec-Fetch-Site": "cross-site"}, 403),
            (SIGNED | {"Sec-Fetch-Site": "same-site"}, 403),
        ]:
            assert room.post(path, headers, duration_s=60).status_code == status
        # A browser remembers a Basic login and would send it for any site.
        assert room.http.post(f"api/v1/{path}", auth=("Sato", TOKEN)).status_code == 401
        assert room.http.get(f"api/v1/{path}", headers=SIGNED).status_code == 405
        preflight = room.http.options(f"api/v1/{path}", headers={"Origin": "http://other.test"})
        assert "access-control-allow-origin" not in preflight.headers
    assert room.get("actions") == {"actions": []}


def test_a_large_body_is_refused_unread(room):
    url = "api/v1/zones/half-west/mute"
    assert room.http.post(url, headers=SIGNED, content=b" " * 40_000).status_code == 413
    assert room.http.post(url, headers=SIGNED, content=iter([b"{}"])).status_code == 411


def test_it_answers_only_to_its_own_names(open_room):
    room = open_room(service='http_read = "public"\nhttp_hosts = ["Slopes.test"]')
    for host, status in [
        *[("localhost:1", 200), ("[::1]:1", 200), ("slopes.test", 200), ("SLOPES.test.:1", 200)],
        *[("other.test", 421), ("127.0.0.1.other.test", 421), ("[", 421), ("", 421)],
    ]:
        assert room.http.get("api/v1/state", headers={"Host": host}).status_code == status, host
    assert list(room.http.get("healthz", headers={"Host": "other.test"}).json()) == ["healthy"]


def test_protected_reading_covers_every_route(open_room):
    room = open_room(service='http_read = "token"')
    routes = room.http.get("api/v1/openapi.json", headers=SIGNED).json()["paths"]
    assert len(routes) > 15
    for path in {*routes, "/api/v1/openapi.json"} - {"/healthz"}:
        assert room.http.get(path).status_code == 401, path
    assert room.http.get("metrics", auth=("anyone", READER_TOKEN)).status_code == 200
    assert room.http.get("metrics", auth=(READER_TOKEN, "")).status_code == 401
    assert room.http.get("metrics", headers={"Authorization": "Basic ?"}).status_code == 401
    assert list(room.http.get("healthz").json()) == ["healthy"]
    page = room.http.get("/")
    assert page.status_code == 200 and "valley" not in page.text
    assert "default-src 'none'" in page.headers["content-security-policy"]


def test_a_port_in_use_is_told_and_a_port_is_given_back(room):
    site = room.runtime.site
    service = site.settings.service.model_copy(update={"http": f"127.0.0.1:{room.port}"})
    same_port = replace(site, settings=site.settings.model_copy(update={"service": service}))
    room.runtime.site = same_port
    with pytest.raises(InputError, match=f"port {room.port} is in use"), web_server(room.daemon):
        pass
    port, run = room.port, room.get("state")["run"]
    with socket.create_connection(("127.0.0.1", port)):
        room.restart(same_port)
    assert room.port == port and room.get("state")["run"] != run


def test_a_site_without_a_page_loads_no_server():
    code = "import sys, warnsys.web; sys.exit(bool({'fastapi', 'uvicorn'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
