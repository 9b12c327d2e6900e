"""The commands of docs/tutorial.md, with loopback mocks for the open data and the phone."""

import json
import re
import shlex
import subprocess
import time
from pathlib import Path

import httpx

from tests.live.peers import wait_until, web_receiver
from tests.live.processes import Process
from tests.sources import ground
from tests.sources.weather import Weather
from warnsys.newsite import ground as newsite
from warnsys.newsite import history
from warnsys.service.mqtt.embedded_broker import free_port

PAGE = (Path(__file__).parents[2] / "docs/tutorial.md").read_text("utf-8")


def replaced(text, old, new):
    assert text.count(old) == 1
    return text.replace(old, new)


def arguments(line):
    program, *rest = shlex.split(line)
    assert program == "warnsys"
    return rest


def test_from_nothing_to_an_alert_on_a_phone(cli, mirror, monkeypatch, tmp_path):
    install, init, tell, check, drill, live = re.findall(r"```sh\n(.*?)```", PAGE, re.S)
    assert install.endswith("pip install .\n")  # which `make test` has done
    # Less ground, one year of rain, and a drill of two wet hours keep this short.
    monkeypatch.setattr(history, "YEARS", 1)
    monkeypatch.setattr(newsite, "MARGINS_CELLS", (20, 40))
    init = replaced(init, "--radius-km 2", "--radius-km 0.2")
    drill = replaced(drill, "--drill-speed 3000", "--drill-speed 1000000")
    monkeypatch.delenv("OPEN_METEO_API_KEY", raising=False)
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    monkeypatch.chdir(tmp_path)
    Weather(mirror, time.time)
    ground.serve_gsi(mirror)
    ground.serve_archive(mirror)

    done = cli(*arguments(init))
    assert done.status == 0, done.err
    assert Path("town/storm/report.html").exists()
    storm = Path("town/storm.csv")
    header, *rows = storm.read_text().splitlines()[:3]
    storm.write_text("\n".join([header, *(re.sub(",.*,", ",60,", row) for row in rows)]))
    site, address = Path("town/site.toml"), f"127.0.0.1:{free_port()}"
    ports = f'"{address}"\nembedded_broker_port = {free_port()}'
    site.write_text(replaced(site.read_text("utf-8"), '"127.0.0.1:8080"', ports), "utf-8")

    with web_receiver() as phone:
        phone.status = 200
        tell = replaced(tell, "ntfys://ntfy.sh", phone.url.replace("http", "ntfy"))
        printed = subprocess.run(["sh", "-ec", tell], capture_output=True, text=True, check=True)
        (topic,) = re.findall(r"(slopes-\w+)\?", printed.stdout)

        def heard():
            posts, phone.posts = [json.loads(post.body) for post in phone.posts], []
            assert {post["topic"] for post in posts} == {topic}
            return [f"{post['title']} {post['message']}".lower() for post in posts]

        for line in check.splitlines():
            done = cli(*arguments(line))
            assert done.status == 0, done.out + done.err
        (test,) = heard()
        assert test.startswith("[test]")

        with Process(*arguments(drill)) as daemon:
            assert daemon.wait() == 0
        assert f"Page: http://{address}/\n" in daemon.lines
        assert '"severity": "warning"' not in daemon.output
        alerts = heard()
        assert all(alert.startswith("[exercise]") for alert in alerts)
        assert "landslide risk, area: danger" in alerts[-1]

        with Process(*arguments(live)) as daemon:
            daemon.logged("started")
            token = {"Authorization": f"Bearer {Path('town/token').read_text().strip()}"}
            with httpx.Client(base_url=f"http://{address}/api/v1", headers=token) as page:
                assert page.get("operator").json()["name"] == "Duty officer"
                wait_until(
                    lambda: (
                        [zone["level"] for zone in page.get("state").json()["zones"]] == ["normal"]
                    )
                )
