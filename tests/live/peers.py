"""Real servers on loopback for the daemon to talk to."""

import getpass
import json
import shutil
import socket
import ssl
import subprocess
import threading
import time
from contextlib import contextmanager
from email import message_from_bytes, policy
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import pytest
from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from warnsys.service.mqtt.embedded_broker import LOOPBACK, free_port

PATIENCE_S = 240  # a first start compiles the model, perhaps on a busy machine


def wait_until(condition, what="", patience_s=PATIENCE_S):
    """Returns the condition's value once that is true."""
    deadline_s = time.monotonic() + patience_s
    while not (value := condition()):
        assert time.monotonic() < deadline_s, f"waited in vain for {what or condition}"
        time.sleep(0.02)
    return value


def program(name):
    return shutil.which(name) or shutil.which(name, path="/usr/sbin") or pytest.skip(f"no {name}")


def make_certificates(folder):
    """`ca.pem`, and `server` and `client` pairs that it has signed."""
    new = [program("openssl"), "req", "-x509", "-nodes", "-days", "2", "-newkey", "ec"]
    new += ["-pkeyopt", "ec_paramgen_curve:prime256v1"]
    signed = ["-CA", "ca.pem", "-CAkey", "ca.key", "-addext", "basicConstraints=CA:FALSE"]
    for name, more in {
        "ca": ["-addext", "keyUsage=keyCertSign"],
        "server": [*signed, "-addext", f"subjectAltName=IP:{LOOPBACK}"],
        "client": signed,
    }.items():
        files = ["-subj", f"/CN={name}", "-keyout", f"{name}.key", "-out", f"{name}.pem"]
        subprocess.run([*new, *files, *more], cwd=folder, check=True, capture_output=True)
    return folder


def server_tls(certificates):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificates / "server.pem", certificates / "server.key")
    return context


class Mosquitto:
    """It keeps its sessions through a restart. `config` replaces all but the account it runs as."""

    def __init__(self, folder, *lines, port=None, config=None):
        folder.mkdir(exist_ok=True)
        self.port, self._file = port or free_port(), folder / "mosquitto.conf"
        self.url = f"mqtt://{LOOPBACK}:{self.port}"
        usual = [f"listener {self.port} {LOOPBACK}", "max_queued_messages 1000000"]
        usual += ["persistence true", f"persistence_location {folder}/", "log_dest none"]
        config = config or "\n".join([*usual, *(lines or ["allow_anonymous true"])])
        self._file.write_text(f"user {getpass.getuser()}\n{config}\n")

    def start(self):
        command = [program("mosquitto"), "-c", self._file]
        self._process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
        wait_until(self._listens, "Mosquitto")
        return self

    def stop(self, *_):
        self._process.terminate()
        self._process.wait()

    __enter__, __exit__ = start, stop

    def _listens(self):
        assert self._process.poll() is None, "Mosquitto has ended"
        with socket.socket() as probe:
            return probe.connect_ex((LOOPBACK, self.port)) == 0


class Peer:
    """A gauge and a dispatcher in one. It shares no code with the daemon."""

    def __init__(self, port, *, login=None, tls=None, topic="warnsys/#"):
        self.heard, self._unconfirmed, self._subscribed = [], 0, threading.Event()
        self._confirmed = 0
        name = f"peer-{time.time_ns()}"
        self._client = client = Client(CallbackAPIVersion.VERSION2, name, clean_session=False)
        if login:
            client.username_pw_set(*login)
        if tls:
            client.tls_set(tls / "ca.pem", tls / "client.pem", tls / "client.key")
        client.reconnect_delay_set(0.1, 0.5)
        client.on_connect = lambda *_: client.subscribe(topic, 1)
        client.on_subscribe = lambda *_: self._subscribed.set()
        client.on_message = lambda _client, _data, message: self.heard.append(message)
        client.on_publish = self._count_confirmation
        client.connect_async(LOOPBACK, port)

    def __enter__(self):
        self._client.loop_start()
        wait_until(self._subscribed.is_set, "a subscription")
        return self

    def __exit__(self, *_):
        self._client.disconnect()
        self._client.loop_stop()

    def publish(self, topic, payload, **options):
        self._unconfirmed += 1
        payload = json.dumps(payload) if isinstance(payload, dict) else payload
        self._client.publish(topic, payload, **({"qos": 1} | options))

    def flush(self):
        wait_until(lambda: self._confirmed >= self._unconfirmed, "the broker's confirmations")

    def messages(self, ending, **facts):
        """What has come on a topic, so far as it has these values."""
        found = [m.payload for m in list(self.heard) if m.topic.endswith(f"/{ending}")]
        documents = [json.loads(payload) for payload in found if payload]
        return [one for one in documents if facts.items() <= one.items()]

    def first(self, ending, **facts):
        return wait_until(lambda: self.messages(ending, **facts), f"{ending} {facts}")[0]

    def latest(self, ending, **facts):
        """Wait until the newest message on a topic has these values."""

        def newest():
            return [one for one in self.messages(ending)[-1:] if facts.items() <= one.items()]

        return wait_until(newest, f"{ending} {facts}")[0]

    def _count_confirmation(self, *_):
        self._confirmed += 1


@contextmanager
def web_receiver(certificates=None):
    """It notes `posts` and the paths of `gets`, and answers with `status`, `headers`, `body`."""
    seen = SimpleNamespace(posts=[], gets=[], status=204, headers={}, body=b"")

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            status, size = seen.status, int(self.headers["Content-Length"])
            if len(body := self.rfile.read(size)) < size:
                return
            post = SimpleNamespace(path=self.path, headers=self.headers, body=body, status=status)
            seen.posts.append(post)
            self.answer(status)

        def do_GET(self):
            seen.gets.append(self.path)
            self.answer(seen.status)

        def answer(self, status):
            self.send_response_only(status, f"about {self.path}")
            for name, value in ({"Location": f"{seen.url}/elsewhere"} | seen.headers).items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(seen.body)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer((LOOPBACK, 0), Handler) as server:
        server.handle_error = lambda *_: None  # a client that is killed, or distrusts it
        if certificates:
            server.socket = server_tls(certificates).wrap_socket(server.socket, server_side=True)
        seen.url = f"http{'s' * bool(certificates)}://{LOOPBACK}:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield seen
        server.shutdown()


@contextmanager
def mail_server(certificates=None, *, smtps=False, password=None):
    """It notes `mails`, has no mailbox called "nobody", and gives `refusals` by address."""
    seen = SimpleNamespace(mails=[], recipients=[], greetings=[], refusals={})
    seen.before_confirming = lambda: None

    class Handler:
        async def handle_RCPT(self, _server, _session, envelope, address, _options):
            if address.startswith("nobody@"):
                return "550 no such mailbox"
            if address in seen.refusals:
                return seen.refusals[address]
            envelope.rcpt_tos.append(address)
            return "250 OK"

        async def handle_DATA(self, _server, session, envelope):
            seen.before_confirming()
            seen.greetings.append(session.host_name)
            seen.recipients.append(envelope.rcpt_tos)
            seen.mails.append(message_from_bytes(envelope.content, policy=policy.default))
            return "250 OK"

    def authenticate(_server, _session, _envelope, _mechanism, login):
        given = login.password.decode()
        echo = None if given == password else f"535 {given} is wrong"
        return AuthResult(success=not echo, handled=False, message=echo)

    options = {"ready_timeout": PATIENCE_S, "server_hostname": "mail.test"}
    if certificates:
        options["ssl_context" if smtps else "tls_context"] = server_tls(certificates)
    if password:
        options |= {"authenticator": authenticate, "auth_require_tls": not smtps}
        options["auth_required"] = not smtps  # it cannot tell that smtps is TLS
    server = Controller(Handler(), LOOPBACK, free_port(), **options)
    seen.url = f"smtp{'s' * smtps}://{LOOPBACK}:{server.port}"
    server.start()
    try:
        yield seen
    finally:
        server.stop()


@contextmanager
def dripping_server(beginning):
    """It begins an answer and never ends it, but never pauses for long enough to time out."""
    done = threading.Event()

    def drip(listener):
        with listener.accept()[0] as connection:
            try:
                connection.sendall(beginning)
                while not done.wait(0.02):
                    connection.sendall(b"x")
            except OSError:
                pass

    with socket.create_server((LOOPBACK, 0)) as listener:
        threading.Thread(target=drip, args=(listener,), daemon=True).start()
        yield f"{LOOPBACK}:{listener.getsockname()[1]}"
        done.set()
