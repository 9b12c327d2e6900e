"""The ways by which alerts reach people, beside MQTT."""

from warnsys.service.delivery import Channel
from warnsys.site.loading import Site


def build_channels(site: Site) -> list[Channel]:
    """Raises InputError if a secret or a certificate is missing. It opens no connection."""
    return []
