"""Commands from the command line to the running daemon, as files in its state folder.

Whoever may write there may give them, and the daemon stays the store's only writer.
"""

import json
import logging
import secrets
import sqlite3
import threading
import time
from pathlib import Path
from typing import TYPE_CHECKING, Any

from warnsys.errors import InputError
from warnsys.service.store.folder import daemon_is_running, hand_over, is_foreign, make_folder

if TYPE_CHECKING:  # the command line asks the daemon without loading the model
    from warnsys.service.daemon import Daemon

log = logging.getLogger(__name__)

ANSWER_WITHIN_S = 120.0
TEST_DELIVERY_S = 20.0
MAX_COMMAND_BYTES = 64 * 1024
_FOLDER = "commands"


def ask_daemon(state_dir: Path, command: str, **arguments: Any) -> Any:
    """Have the running daemon carry out a command. Return its result, or raise InputError."""
    if not daemon_is_running(state_dir):
        raise InputError(state_dir, "no daemon is running on it", "Start it with `warnsys run`")
    request = state_dir / _FOLDER / f"{time.time_ns()}-{secrets.token_hex(4)}.request"
    answer, deadline_s = request.with_suffix(".answer"), time.monotonic() + ANSWER_WITHIN_S
    _write(request, {"command": command, "arguments": arguments})
    try:
        while not answer.exists():
            ended = not daemon_is_running(state_dir) and not answer.exists()
            if ended or time.monotonic() > deadline_s:
                remedy = "Read its log, which shows whether the command was carried out"
                raise InputError(state_dir, "the daemon does not answer", remedy)
            time.sleep(0.05)
        reply = json.loads(answer.read_bytes())
    finally:
        request.unlink(missing_ok=True)
        answer.unlink(missing_ok=True)
    if "result" not in reply:
        raise InputError(None, reply["cause"], reply["remedy"])
    return reply["result"]


def clear_requests(state_dir: Path) -> None:
    """Empty the folder of commands, at a start.

    An inspection from before a restart must not release the next storm's stop.
    """
    folder = state_dir / _FOLDER
    if is_foreign(folder):  # it can be renamed, though not emptied
        folder.rename(folder.with_name(f"{_FOLDER}-{secrets.token_hex(4)}.old"))
    make_folder(folder)
    for stale in folder.iterdir():
        stale.unlink(missing_ok=True)


def answer_commands(daemon: "Daemon", state_dir: Path) -> None:
    """Take the requests that are waiting, and answer each on a thread of its own."""
    for request in sorted((state_dir / _FOLDER).glob("*.request")):
        try:
            with request.open("rb") as file:
                text = file.read(MAX_COMMAND_BYTES)
            request.unlink()
        except OSError:
            continue
        arguments = (daemon, text, request.with_suffix(".answer"))
        threading.Thread(target=_answer, args=arguments, daemon=True).start()


def _answer(daemon: "Daemon", text: bytes, answer: Path) -> None:
    operators = daemon.runtime.operators
    commands: dict[str, Any] = {
        "acknowledge": operators.acknowledge,
        "release": operators.release,
        "raise": operators.raise_level,
        "maintain": operators.maintain,
        "mute": operators.mute,
        "test": lambda: _test_channels(daemon),
    }
    try:
        request = json.loads(text)
        reply = {"result": commands[request["command"]](**request["arguments"])}
    except InputError as error:
        reply = {"cause": error.cause, "remedy": error.remedy}
    except sqlite3.Error as error:
        reply = {"cause": f"the command cannot be stored: {error}", "remedy": "Free some space"}
    except (ValueError, KeyError, TypeError):
        reply = {"cause": "the daemon cannot read the command", "remedy": "Check its version"}
    daemon.wake()
    try:
        _write(answer, reply)
    except OSError as error:
        log.warning("a command cannot be answered", extra={"problem": str(error)})


def _test_channels(daemon: "Daemon") -> dict[str, str | None]:
    """What keeps a heartbeat from each channel, or None where it has been delivered."""
    daemon.runtime.reminders.send_heartbeat()
    position, deadline_s = daemon.outbox.end, time.monotonic() + TEST_DELIVERY_S
    failures = {one: one.failed for one in daemon.workers}
    for worker in daemon.workers:
        worker.hurry()
    while time.monotonic() < deadline_s and any(
        one.position < position and (one.failed == failures[one] or not one.problem)
        for one in daemon.workers
    ):
        time.sleep(0.05)
    return {
        one.channel.id: one.shortfall
        if one.position >= position
        else one.problem or "no answer yet"
        for one in daemon.workers
    }


def _write(path: Path, document: Any) -> None:
    partial = path.with_name(path.name + ".partial")
    try:
        partial.write_text(json.dumps(document))
    except OSError as error:
        partial.unlink(missing_ok=True)
        raise OSError(error.errno, error.strerror, str(path.parent)) from None
    hand_over(partial)
    partial.replace(path)
