"""Brokers on loopback with the limits that AWS IoT documents."""

import select
import socket
import threading
from contextlib import contextmanager, suppress
from socketserver import StreamRequestHandler, ThreadingTCPServer
from types import SimpleNamespace

from warnsys.service.mqtt.embedded_broker import LOOPBACK

CONNECT, PUBLISH, SUBSCRIBE, UNSUBSCRIBE, PING = 1, 3, 8, 10, 12


def _packets(stream):
    while kind := stream.read(1):
        size, shift = 0, 0
        while (byte := stream.read(1)[0]) & 128:
            size, shift = size | (byte & 127) << shift, shift + 7
        yield kind[0] >> 4, stream.read(size | byte << shift)


def _topics(rest, options):
    while rest:
        yield rest[2 : 2 + rest[1]].decode()
        rest = rest[2 + rest[1] + options :]


@contextmanager
def strict_broker(refused=(), most_in_request=8):
    """It has one session, of up to 50 `subscriptions`, and hangs up on too long a request."""
    seen = SimpleNamespace(subscriptions=set())

    def grant(topic):
        if topic in refused or len(seen.subscriptions | {topic}) > 50:
            return 128
        seen.subscriptions.add(topic)
        return 1

    def answer(kind, body):
        if kind in (SUBSCRIBE, UNSUBSCRIBE):
            topics = list(_topics(body[2:], kind == SUBSCRIBE))
            if len(topics) > most_in_request:
                raise ConnectionError
            if kind == SUBSCRIBE:
                return bytes([0x90, 2 + len(topics), *body[:2], *map(grant, topics)])
            seen.subscriptions -= set(topics)
            return b"\xb0\2" + body[:2]
        if kind == PUBLISH:
            return b"\x40\2" + body[2 + body[1] :][:2]
        return {CONNECT: b"\x20\2\0\0", PING: b"\xd0\0"}.get(kind, b"")

    class Handler(StreamRequestHandler):
        def handle(self):
            with suppress(ConnectionError):
                for packet in _packets(self.rfile):
                    self.wfile.write(answer(*packet))

    with _serving(Handler) as seen.url:
        yield seen


@contextmanager
def only_for(client_id, port):
    """The broker at a port, behind a policy that hangs up on every other client id."""

    class Handler(StreamRequestHandler):
        def handle(self):
            client = self.request
            if next(_topics(client.recv(4096, socket.MSG_PEEK)[12:], 0), None) != client_id:
                return
            with socket.create_connection((LOOPBACK, port)) as broker, suppress(ConnectionError):
                other = {client: broker, broker: client}
                while data := (source := select.select(list(other), [], [])[0][0]).recv(4096):
                    other[source].sendall(data)

    with _serving(Handler) as url:
        yield url


@contextmanager
def _serving(handler):
    with ThreadingTCPServer((LOOPBACK, 0), handler) as server:
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield f"mqtt://{LOOPBACK}:{server.server_address[1]}"
        server.shutdown()
