"""The ways by which alerts reach people, beside MQTT."""

from warnsys.service.notify.channels.mail import MailChannel
from warnsys.service.notify.channels.webhook import WebhookChannel
from warnsys.service.notify.delivery import Channel
from warnsys.site.site import Site


def build_channels(site: Site) -> list[Channel]:
    """Make the site's webhook and mail channels, without opening a connection.

    Raises InputError if a secret or a certificate is missing.
    """
    return [
        *(WebhookChannel(table, site) for table in site.settings.webhooks),
        *(MailChannel(table, site) for table in site.settings.mail),
    ]
