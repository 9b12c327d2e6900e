"""What a site subscribes to, where it publishes, and what `check` says of its brokers' limits."""

import itertools

import pytest
from hypothesis import given
from hypothesis import strategies as st
from paho.mqtt.client import topic_matches_sub

from tests.live.sites import gauge, write_site
from warnsys.site.brokers import (
    broker_warnings,
    publishes_per_s,
    publishing_brokers,
    without_overlap,
)
from warnsys.site.schema.settings import read_settings

AWS = "mqtts://a1b2-ats.iot.ap-northeast-1.amazonaws.com"
OWN = {"id": "own", "url": "mqtt://127.0.0.1:1"}
UPLINKS = [gauge("yard", "counter", topic="v3/app@ttn/devices/yard/up")]
TOPICS = ["/".join(t) for n in (1, 2, 3, 4) for t in itertools.product("abc", repeat=n)]
filters = st.builds(
    lambda levels, end: "/".join(levels) + end,
    st.lists(st.sampled_from("ab+"), min_size=1, max_size=3),
    st.sampled_from(["", "", "/#"]),
)


@given(st.lists(filters, max_size=6))
def test_no_topic_is_lost_and_on_the_embedded_broker_none_comes_twice(wanted):
    narrow, wide = (without_overlap(wanted, widen=widen) for widen in (False, True))
    for topic in TOPICS:
        counts = [sum(topic_matches_sub(f, topic) for f in one) for one in (wanted, narrow, wide)]
        assert bool(counts[0]) == bool(counts[1]) <= counts[2] <= 1


@pytest.mark.parametrize(
    ("first", "publishing"),
    [
        ({"url": "mqtts://eu1.cloud.thethings.network"}, "own"),
        ({"url": "mqtts://lora.example.org", "username": "app@ttn"}, "own"),
        ({"url": "mqtts://bridge.example.org", "username": "warnsys"}, "first"),
    ],
)
def test_alerts_go_to_the_first_broker_that_is_not_the_things_stack(tmp_path, first, publishing):
    settings = read_settings(write_site(tmp_path, first | {"id": "first"}, OWN, gauges=UPLINKS))
    assert [broker.id for broker in publishing_brokers(settings)] == [publishing]
    assert broker_warnings(settings, 1) == []


def test_check_says_that_the_things_stack_alone_passes_no_alerts_on(tmp_path, cli):
    site = write_site(tmp_path, OWN | {"username": "app@ttn"}, gauges=UPLINKS)
    assert "passes no alerts on" in cli("check", site).err
    assert cli("test-alert", site).status == 2


def test_the_limits_of_aws_and_of_the_embedded_broker_are_warned_of(tmp_path):
    gauges = [gauge(f"g{n}", "counter") for n in range(51)]
    settings = read_settings(write_site(tmp_path, AWS, gauges=gauges, step="1s"))
    subscriptions, rate = broker_warnings(settings, 100)
    assert "needs 51" in subscriptions and "will lag" in rate
    assert publishes_per_s(settings.brokers[0]) == 100
    gauges[0]["topic"] = "rain/+"
    assert broker_warnings(read_settings(write_site(tmp_path, AWS, gauges=gauges)), 100) == []
    embedded = read_settings(write_site(tmp_path))
    assert broker_warnings(embedded, 99) == []
    assert "Mosquitto" in broker_warnings(embedded, 100)[0]
