"""A bench with the real web server. Its daemon starts no threads, so the test moves time."""

import json
import logging
from contextlib import ExitStack
from logging.handlers import BufferingHandler

import httpx

from tests.service.bench import Bench
from tests.sites import HALVES, START_S, STEP_S, gauge, level, write_site
from warnsys.engine.outlook import look_out
from warnsys.service.daemon import Daemon
from warnsys.site.loading import load_site
from warnsys.times import format_time, parse_time_s
from warnsys.web import web_server

PATIENCE_MS = 90_000
TOKEN = "operator-token-0123456789"
READER_TOKEN = "reader-token-0123456789"
SIGNED = {"Authorization": f"Bearer {TOKEN}"}
LEVELS = level("slow", "{ rain_1h_mm = 20 }", hold="20min") + level(
    "stop", "{ rain_1h_mm = 40 }", hold="20min", release="manual"
)


def at(step):
    return format_time(START_S + step * STEP_S)


def web_site(folder, *tables, service="", http="127.0.0.1:0", operator="Sato", top=""):
    """The valley with a gauge, two zones, an operator and a reader."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "token").write_text(TOKEN + "\n")
    (folder / "reader").write_text(READER_TOKEN)
    own = f"""
[service]
http = "{http}"
{service}

[[operators]]
name = {json.dumps(operator)}
token_file = "token"

[[operators]]
name = "Wall display"
token_file = "reader"
read_only = true
"""
    return load_site(write_site(folder, own, *(tables or (gauge(), HALVES, LEVELS)), top=top))


class Room(Bench):
    def __init__(self, site):
        self._serving = ExitStack()
        super().__init__(site)

    def restart(self, site=None, warm_up=None):
        super().restart(site, warm_up)
        self.daemon = Daemon(self.runtime)
        for link in self.daemon.connections:
            link.ready.set()
            link.problem = None
        log, records = logging.getLogger("warnsys.web.server"), BufferingHandler(10)
        log.setLevel(logging.INFO)
        log.addHandler(records)
        self._serving.enter_context(web_server(self.daemon))
        log.removeHandler(records)
        self.port = records.buffer[0].port
        self.url = f"http://127.0.0.1:{self.port}/"
        client = httpx.Client(base_url=self.url, trust_env=False, timeout=120, verify=False)
        self.http = self._serving.enter_context(client)

    def close(self):
        self._serving.close()
        super().close()

    def get(self, path, **params):
        response = self.http.get(f"api/v1/{path}", params=params)
        assert response.status_code == 200, response.text
        return response.json()

    def post(self, path, headers=SIGNED, **body):
        return self.http.post(f"api/v1/{path}", headers=headers, json=body)

    def look_out(self):
        snapshot = self.runtime.stepper.snapshot
        self.daemon.status_builder.outlook = look_out(
            self.runtime.engine,
            snapshot.state,
            snapshot.forecast,
            doubt=snapshot.result.evidence.doubt,
        )

    def play_all(self, rows, first=1):
        """Play a row of amounts for each step, from the gauges a, b and c. None sends nothing."""
        for step, row in enumerate(rows, first):
            self.tick(step)
            for name, mm in zip("abc", row, strict=False):
                if mm is not None:
                    self.send(step, mm, name)
            self.tick()

    def drop_zone(self, name):
        """Restart on a site that has lost one of its halves."""
        site_file = self.runtime.site.file
        file = site_file.with_name("halves.geojson")
        halves = json.loads(file.read_text())
        halves["features"] = [one for one in halves["features"] if one["properties"]["id"] != name]
        file.write_text(json.dumps(halves))
        self.restart(load_site(site_file))

    def shown(self, zone="half-west"):
        return next(one for one in self.get("state")["zones"] if one["zone"] == zone)

    def timeline(self):
        """With the present step's forecast, however slow the machine is."""
        for _ in range(120):
            timeline = self.get("timeline")
            horizon_s = self.runtime.site.settings.forecast.horizon
            if (
                parse_time_s(timeline["times"][-1])
                == self.runtime.stepper.snapshot.state.time_s + horizon_s
            ):
                return timeline
        raise AssertionError("no forecast came")
