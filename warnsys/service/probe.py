"""A test alert for a site whose daemon is not running."""

import secrets
import time
from concurrent.futures import ThreadPoolExecutor

from warnsys.engine.composer import Composer
from warnsys.service.mqtt.connection import BrokerConnection
from warnsys.service.notify.channels import build_channels
from warnsys.service.notify.delivery import Channel
from warnsys.service.notify.publisher import MqttChannel, topic_of
from warnsys.site.brokers import publishing_brokers
from warnsys.site.site import Site


def probe_channels(site: Site) -> dict[str, str | None]:
    """Send a heartbeat on each channel. Return what kept it back, or None if it arrived."""
    name, own_id = site.settings.name, f"{site.settings.name}-test-{secrets.token_hex(4)}"
    alert = Composer(site, own_id, "test", last_sequence=-1).heartbeat(time.time())
    # A prescribed id is the daemon's, whose queue a clean session would wipe. What the broker
    # sends from that queue is not acknowledged, and so stays in it.
    connections = [
        BrokerConnection(one, one.client_id or own_id, persistent=bool(one.client_id))
        for one in publishing_brokers(site.settings)
    ]
    channels: list[Channel] = [MqttChannel(one, topic_of(name, "alerts")) for one in connections]
    channels += build_channels(site)

    def attempt(channel: Channel) -> str | None:
        try:
            channel.send(alert)
        except Exception as error:
            return str(error) or type(error).__name__
        return None

    for connection in connections:
        connection.start()
    try:
        with ThreadPoolExecutor(len(channels) + 1) as pool:
            return dict(zip((one.id for one in channels), pool.map(attempt, channels), strict=True))
    finally:
        for connection in connections:
            connection.stop()
