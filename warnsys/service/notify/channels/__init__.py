"""The ways by which alerts reach people, beside MQTT."""

from warnsys.service.notify.channels.mail import MailChannel
from warnsys.service.notify.channels.webhook import WebhookChannel
from warnsys.service.notify.delivery import Channel
from warnsys.site.site import Site


def build_channels(site: Site) -> list[Channel]:
    """Make the site's webhook, mail and apprise channels, without opening a connection.

    Raises InputError if a secret or a certificate is missing.
    """
    channels: list[Channel] = [
        *(WebhookChannel(table, site) for table in site.settings.webhooks),
        *(MailChannel(table, site) for table in site.settings.mail),
    ]
    if site.settings.notify:
        # apprise is slow to load, so only a site that uses it waits for that.
        from warnsys.service.notify.channels.notify import NotifyChannel

        channels += [NotifyChannel(table, site) for table in site.settings.notify]
    return channels
