"""Telling systemd that the service is ready and alive, where systemd has asked for that."""

import os
import socket
from contextlib import suppress


def notify(state: str) -> None:
    if address := os.environ.get("NOTIFY_SOCKET"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
            sender.setblocking(False)  # a full queue must not hold up the daemon
            sender.sendto(state.encode(), "\0" + address[1:] if address[0] == "@" else address)
