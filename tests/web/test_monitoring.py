import math

from prometheus_client.parser import text_string_to_metric_families

from tests.sites import START_S, STEP_S


def metrics(room):
    families = text_string_to_metric_families(room.http.get("metrics").text)
    return {
        (sample.name.removeprefix("warnsys_"), *sample.labels.values()): sample.value
        for family in families
        for sample in family.samples
    }


def problems(room):
    answer = room.http.get("healthz")
    assert answer.status_code == (200 if answer.json()["healthy"] else 503)
    assert room.http.head("healthz").status_code == answer.status_code
    assert metrics(room)["healthy",] == answer.json()["healthy"]
    return answer.json()["problems"]


def test_health_fails_when_the_model_is_behind(room):
    room.play([1, 1])
    assert problems(room) == []
    room.clock.time_s += 3 * STEP_S
    assert problems(room) == ["the model is 30min behind"]
    assert metrics(room)["model_overdue_seconds",] == STEP_S


def test_health_fails_when_the_feed_is_dead(room):
    room.play([1, 1])
    room.tick(9)
    assert problems(room) == ["no rain data for 2 of 2 zones"]
    found = metrics(room)
    assert found["fault", "no_data"] == found["gauge_silent", "a"] == 1
    assert found["zone_data", "half-west"] == 2
    assert math.isnan(found["zone_severity", "half-west"])
    room.play([1], first=10)
    assert problems(room) == []
    room.daemon.connections[0].problem = "no connection"
    assert "no connection" in problems(room)[0]


def test_metrics_count_what_happened(room):
    room.play([50, 1])
    room.send(2, 1)
    room.publish("rain/a", b"nonsense")
    found = metrics(room)
    outcomes = [found["readings_total", one] for one in ("stored", "duplicate", "malformed")]
    assert outcomes == [2, 1, 1]
    assert found["model_time_seconds",] == START_S + 2 * STEP_S
    assert found["zone_severity", "half-east"] == 3
    assert found["alerts_total",] == found["alerts_unacknowledged",] == 2
    assert found["outbox_waiting", room.daemon.workers[0].channel.id] == 2
    assert found["store_bytes",] > 0
