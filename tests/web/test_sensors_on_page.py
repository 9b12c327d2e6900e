"""Sensors in the API and on the page."""

import pytest

from tests.sensors.sites import TILT, WIRE, go, sensor
from tests.sites import HALVES, gauge, level

WELL_AT = {"x": 20055, "y": -189975}
STOP = level("stop", "{ wire_broken = 1 }, { well_m = 0.9 }, { tilt_deg_per_h = 0.1 }")


@pytest.fixture
def room(open_room):
    wells = sensor("well", "water_level", unit="cm", **WELL_AT), sensor("pit", "water_level")
    room = open_room(gauge(), HALVES, WIRE, TILT, *wells, STOP)
    go(room, 12.0, wire=[0] * 11 + [1], well=range(0, 60, 5), pit=[0.1] * 12, tilt=[None] * 12)
    return room


def test_a_well_comes_with_the_modelled_water_of_its_cell(room):
    zone, cell = room.get("zones/half-west"), room.get("cell", **WELL_AT)
    now = zone["times"].index(zone["time"])
    well, pit = zone["sensors"][2:]
    ratio = cell["values"]["groundwater_ratio"][cell["times"].index(zone["time"])]
    assert well["modelled_m"][now] == pytest.approx(ratio * cell["depth_m"])
    assert 0 < pit["modelled_m"][now] < zone["values"]["groundwater_ratio_max"][now]
    assert (ratio > 0, well["modelled_at"], pit["modelled_at"]) == (True, "cell", "zone")
    assert zone["values"]["well_m"][now:] == [0.55] + [None] * (len(zone["times"]) - now - 1)
    assert "well_m" not in room.get("zones/half-east")["values"]
    assert "No readings from the sensor tilt" in room.shown()["reason"]["en"]
    assert 'warnsys_sensor_silent{sensor="tilt"} 1.0' in room.http.get("metrics").text
    assert room.post("gauges/wire/maintenance", duration_s=600).status_code == 200
    healths = [one["health"] for one in room.get("state")["sensors"]]
    assert healths == ["maintenance", "unheard", "ok", "ok"]


def test_the_page_draws_the_measured_water_beside_the_modelled(room, page):
    from playwright.sync_api import expect

    page.goto(room.url)
    chart = page.locator("figure[data-metric=well_m]")
    expect(chart.locator("figcaption")).to_have_text("water level at well0.55 m")
    zone = room.get("zones/half-west")
    modelled_m = zone["sensors"][2]["modelled_m"][zone["times"].index(zone["time"])]
    expect(chart.locator(".modelled")).to_have_text(f"modelled {round(modelled_m, 2):g} m")
    expect(page.locator("figure[data-metric=wire_broken] b")).to_have_text("broken")
    page.locator("#header .pill").click()
    expect(page.locator("#gauges [data-key=tilt]")).to_contain_text("never heard")
