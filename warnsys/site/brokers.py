"""What a site asks of its brokers: the filters to subscribe to, who publishes, and known limits."""

import re
from collections.abc import Iterable
from itertools import zip_longest

from warnsys.site.schema.service import BrokerTable
from warnsys.site.schema.settings import Settings

_AWS_HOST = re.compile(r"\.iot\.[\w-]+\.amazonaws\.com(\.cn)?$")
AWS_SUBSCRIPTIONS, AWS_PUBLISHES_PER_S = 50, 100
_THINGS_STACK_HOST = re.compile(r"\.thethings\.(network|industries)$")
# The embedded broker gives a new subscriber no more retained messages than this.
EMBEDDED_RETAINED = 100


def without_overlap(topics: Iterable[str], *, widen: bool) -> list[str]:
    """Leave out the filters that others cover, since some brokers send a copy for each.

    With `widen`, two that overlap in part give way to one that covers both.
    """
    kept = set(topics)
    waiting = sorted(topic for topic in kept if "+" in topic or "#" in topic)
    while waiting:
        wide = waiting.pop()
        for other in sorted(kept - {wide}) if wide in kept else ():
            both = _covering_both(wide, other)
            if both == wide:
                kept.remove(other)
            elif both and widen:
                kept = kept - {wide, other} | {both}
                waiting.append(both)
                break
    return sorted(kept)


def _covering_both(one: str, other: str) -> str | None:
    """The narrowest filter that covers two, or None if no topic matches both."""
    if one.startswith("$") != other.startswith("$"):
        return None
    levels: list[str] = []
    for pair in zip_longest(one.split("/"), other.split("/")):
        if "#" in pair:
            return "/".join([*levels, "#"])
        if None in pair or (pair[0] != pair[1] and "+" not in pair):
            return None
        levels.append("+" if "+" in pair else pair[0])
    return "/".join(levels)


def publishing_brokers(settings: Settings) -> list[BrokerTable]:
    """Pick the site's brokers to publish on: by `publish`, or else the first that can be."""
    able = [broker for broker in settings.brokers if not _is_things_stack(settings, broker)]
    return [one for one in able if (one is able[0] if one.publish is None else one.publish)]


def publishes_per_s(broker: BrokerTable) -> float | None:
    """Return how many messages a broker takes in a second, if it has a limit."""
    return broker.publishes_per_s or (AWS_PUBLISHES_PER_S if _is_aws(broker) else None)


def broker_warnings(settings: Settings, n_zones: int) -> list[str]:
    """Warn of what a site asks for and its brokers are known not to do."""
    warnings, publishing = [], publishing_brokers(settings)
    if not settings.brokers and n_zones >= EMBEDDED_RETAINED:
        warnings.append(
            f"The embedded broker gives a new subscriber only {EMBEDDED_RETAINED} of this site's "
            f"{n_zones + 1} retained topics. Name a Mosquitto under [[brokers]]."
        )
    for broker in settings.brokers:
        was_meant = broker.publish or (broker.publish is None and not publishing)
        if was_meant and _is_things_stack(settings, broker):
            warnings.append(
                f"The broker {broker.name} is The Things Stack, which passes no alerts on, so none "
                "are published there. Add another under [[brokers]], or set publish = false."
            )
        count = len(without_overlap(topics_on(settings, broker), widen=False))
        if _is_aws(broker) and count > AWS_SUBSCRIPTIONS:
            warnings.append(
                f"AWS IoT allows {AWS_SUBSCRIPTIONS} subscriptions by default, and {broker.name} "
                f"needs {count}. Let gauges share a topic with a wildcard, or raise the quota."
            )
        rate = publishes_per_s(broker)
        if rate and broker in publishing and n_zones + 1 > rate * settings.step:
            warnings.append(
                f"The broker {broker.name} takes too few messages a second for {n_zones} zones "
                "in each step, so their topics will lag. Use a longer `step`."
            )
    return warnings


def topics_on(settings: Settings, broker: BrokerTable) -> list[str]:
    """List the topics that the site expects on one of its own brokers, overlapping or not."""
    routes = [(device.broker, device.topic) for device in settings.devices]
    routes.append((settings.forecast.broker, settings.forecast.topic))
    is_default = broker is settings.brokers[0]
    return [topic for on, topic in routes if topic and (on == broker.id if on else is_default)]


def _is_aws(broker: BrokerTable) -> bool:
    return bool(_AWS_HOST.search(broker.address[0]))


def _is_things_stack(settings: Settings, broker: BrokerTable) -> bool:
    """Its login is the application's name. A broker that only bridges its topics has another."""
    own = f"v3/{broker.username}/devices/"
    has_own_topics = any(topic.startswith(own) for topic in topics_on(settings, broker))
    return has_own_topics or bool(_THINGS_STACK_HOST.search(broker.address[0]))
