"""The files in deploy/: Mosquitto and Prometheus against the real daemon, the units, the pins."""

import os
import re
import shlex
import shutil
import subprocess
import tomllib
from pathlib import Path

import httpx
import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.live import peers
from tests.live.peers import Mosquitto, Peer
from tests.live.processes import Process
from tests.live.sites import publish_past, write_site
from warnsys.service.mqtt.embedded_broker import LOOPBACK, free_port

DEPLOY = Path(__file__).parents[2] / "deploy"


def shipped_broker(folder, tls_port):
    """Only its folders and addresses are changed. Each user's password is its name."""
    shutil.copytree(DEPLOY / "mosquitto", folder / "config", ignore=lambda *_: ["secrets"])
    for name in ("data", "config/secrets"):
        (folder / name).mkdir()
    keys = peers.make_certificates(folder / "config/secrets")
    users = ("warnsys", "dispatcher", "yard", "ridge")
    (keys / "passwords").write_text("".join(f"{user}:{user}\n" for user in users))
    subprocess.run([peers.program("mosquitto_passwd"), "-U", keys / "passwords"], check=True)
    config, port = (folder / "config/mosquitto.conf").read_text(), free_port()
    config = config.replace("/mosquitto/", f"{folder}/")
    config = config.replace("listener 1883", f"listener {port} {LOOPBACK}")
    config = config.replace("listener 8883", f"listener {tls_port} {LOOPBACK}")
    return Mosquitto(folder, port=port, config=config), keys


def test_each_user_can_do_its_own_job_only_and_the_rules_find_their_metrics(tmp_path):
    tls_port, http = free_port(), f"{LOOPBACK}:{free_port()}"
    broker, keys = shipped_broker(tmp_path / "mosquitto", tls_port)
    login = {"url": broker.url, "username": "warnsys", "password_env": "PASSWORD"}
    site = write_site(tmp_path, login, service={"http": http})
    with (
        broker,
        Peer(tls_port, tls=keys, login=("dispatcher",) * 2) as dispatcher,
        Peer(tls_port, tls=keys, login=("yard",) * 2) as yard,
        Peer(tls_port, tls=keys, login=("ridge",) * 2) as ridge,
        Process("run", site, PASSWORD="warnsys"),
    ):
        dispatcher.latest("status", state="online")
        for other in (ridge, dispatcher):
            publish_past(other, 99)
            other.publish("warnsys/hill/alerts", {"level": "forged"})
            other.flush()
        publish_past(yard, 25)
        dispatcher.first("alerts", level="slow")
        dispatcher.latest("zones/all", rain_24h_mm=25)
        assert not dispatcher.messages("alerts", level="forged") and not yard.heard
        metrics = httpx.get(f"http://{http}/metrics", timeout=90, trust_env=False).text
    rules = (DEPLOY / "prometheus/rules.yaml").read_text()
    used = set(re.findall(r"\b(?:warnsys|process)_\w+", rules))
    assert len(used) > 5 and used <= set(re.findall(r"(?m)^\w+", metrics))


def test_the_pins_meet_every_dependency():
    """A deployment installs the package without its dependencies, so it has only these."""
    pins = dict(re.findall(r"(?m)^(\S+)==(\S+)", (DEPLOY / "requirements.txt").read_text()))
    project = tomllib.loads((DEPLOY.parent / "pyproject.toml").read_text())["project"]
    for needed in map(Requirement, project["dependencies"]):
        assert pins[canonicalize_name(needed.name)] in needed.specifier


def test_no_page_reloads_by_a_signal_that_docker_takes_for_a_stop():
    pages = [*DEPLOY.glob("*.md"), *DEPLOY.parent.glob("*.md"), *DEPLOY.parent.glob("docs/*.md")]
    kill = re.compile(r"docker([ -]compose)?\s+kill\s+(-s|--signal)")
    assert [page.name for page in pages if kill.search(page.read_text())] == []


@pytest.mark.parametrize(
    ("answers", "naps"), [("yes", 0), ("no no yes", 2), ("no", 120), ("fail", 120)]
)
def test_the_start_waits_for_the_clock_but_not_for_ever(tmp_path, answers, naps):
    unit = (DEPLOY / "warnsys.service").read_text()
    (after,), (wants,) = (re.findall(rf"(?m)^{key}=(.*)", unit) for key in ("After", "Wants"))
    # With systemd-time-wait-sync enabled and no network, that target is never reached.
    assert "time-sync.target" not in after
    assert "warnsys-clock.service" in after and "warnsys-clock.service" in wants
    (command,) = re.findall(r"(?m)^ExecStart=(.*)", (DEPLOY / "warnsys-clock.service").read_text())
    for name, script in {
        "timedatectl": f"set -- {answers}; for _ in $(cat naps); do [ $# = 1 ] || shift; done;"
        " [ $1 != fail ] && echo $1",
        "sleep": "echo $1 >> naps",
    }.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / name).chmod(0o755)
    (tmp_path / "naps").touch()

    arguments, path = shlex.split(command.replace("$$", "$")), f"{tmp_path}:{os.defpath}"
    subprocess.run(arguments, cwd=tmp_path, env={"PATH": path}, check=True)

    assert (tmp_path / "naps").read_text().split() == ["1"] * naps
