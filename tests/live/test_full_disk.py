import errno
import resource
import subprocess
import time

import pytest

from tests.live.peers import wait_until
from tests.live.processes import Forked, stored
from tests.live.sites import reading, write_site


class SmallDisk:
    """A file system of its own where one may be mounted, and else a limit on the size of files."""

    def __init__(self, folder):
        self.folder = folder
        folder.mkdir()
        mounting = ["mount", "-t", "tmpfs", "-o", "size=8m", "warnsys-test", folder]
        self.mounted = subprocess.run(mounting, capture_output=True).returncode == 0

    def fill(self, daemon):
        if not self.mounted:
            return self._limit(daemon, 1)
        with pytest.raises(OSError) as full, (self.folder / "filler").open("ab", 0) as file:
            while True:
                file.write(bytes(4096))
        assert full.value.errno == errno.ENOSPC

    def free(self, daemon=None):
        (self.folder / "filler").unlink(missing_ok=True)
        if daemon:
            self._limit(daemon, resource.RLIM_INFINITY)

    def _limit(self, daemon, size):
        resource.prlimit(daemon.popen.pid, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))


@pytest.fixture
def disk(tmp_path):
    if not hasattr(resource, "prlimit"):
        pytest.skip("it needs Linux")
    disk = SmallDisk(tmp_path / "state")
    yield disk
    if disk.mounted:
        subprocess.run(["umount", "--lazy", disk.folder], check=True)


def test_a_full_disk_is_told_loses_nothing_and_ends_by_itself(tmp_path, broker, peer, disk, cli):
    site, end_s = write_site(tmp_path, broker.url), time.time() // 600 * 600

    def publish(ages):
        for age in ages:
            peer.publish("rain/yard", reading(end_s - 600 * age, age % 2))
        peer.flush()

    def count():
        return stored(disk.folder, "SELECT count(*) FROM readings")[0][0]

    def faults(**facts):
        return list({one["id"] for one in peer.messages("alerts", fault="storage", **facts)})

    with Forked("run", site) as daemon:
        peer.latest("status", state="online")
        publish(range(30))
        peer.latest("zones/all", level="normal", rain_24h_mm=15)
        disk.fill(daemon)
        publish(range(30, 60))
        begun = peer.first("alerts", fault="storage", resolved=False)
        peer.latest("zones/all", level="unknown", data="none")
        assert count() == 30
        assert cli("ack", site, "storage", "--by", "operators").status == 2

        disk.free(daemon)
        assert peer.first("alerts", fault="storage", resolved=True)["supersedes"] == begun["id"]
        peer.latest("zones/all", level="normal", rain_24h_mm=30)

        disk.fill(daemon)
        publish(range(60, 101))
        wait_until(lambda: len(faults(resolved=False)) == 2)
        daemon.kill()
    assert count() == 60

    # They are gone from the daemon's memory, so they return only if they were never acknowledged.
    disk.free()
    with Forked("run", site):
        peer.latest("zones/all", rain_24h_mm=50)
        assert count() == 101
