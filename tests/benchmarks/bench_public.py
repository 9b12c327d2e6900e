"""The residents' page under load, and its cost to a step: python -m tests.benchmarks.bench_public

Another process asks for pages over a new connection each, first 500 a second, then without pause.
"""

import json
import multiprocessing
import socket
import statistics
import tempfile
import time
from pathlib import Path

import shapely

from tests.benchmarks.bench_web import large_site
from tests.web.room import Room
from warnsys.site.loading import load_site

SIDE = 500
DISTRICTS_ACROSS = 10
PHASE_S = 3
RATE_PER_S = 500
AT_ONCE = 10


def town(folder):
    """A hundred districts on a quarter of a million cells."""
    file, side_m = large_site(folder, SIDE).file, 10 * SIDE / DISTRICTS_ACROSS
    features = []
    for number in range(DISTRICTS_ACROSS**2):
        row, column = divmod(number, DISTRICTS_ACROSS)
        x, y = 20000 + column * side_m, -189000 - row * side_m
        square = shapely.box(x, y - side_m, x + side_m, y).__geo_interface__
        features.append({"type": "Feature", "properties": {"id": number}, "geometry": square})
    collection = {"type": "FeatureCollection", "features": features}
    (folder / "town.geojson").write_text(json.dumps(collection))
    zones = '[[zones]]\nid = "d"\nfile = "town.geojson"\ncrs = "EPSG:6671"\nid_field = "id"\n'
    file.write_text(file.read_text().replace("[service]", "[service]\npublic_page = true") + zones)
    return load_site(file)


def ask(pipe):
    """For each port and rate that comes, ask for the list and the districts by turns."""
    while True:
        port, rate_per_s = pipe.recv()
        began_s, count, longest_s, largest = time.perf_counter(), 0, 0.0, 0
        while (sent_s := time.perf_counter()) < began_s + PHASE_S:
            links = [socket.create_connection(("127.0.0.1", port)) for _ in range(AT_ONCE)]
            for link in links:
                count += 1
                name = f"/en-zone-d-{count // 2 % DISTRICTS_ACROSS**2}.html" * (count % 2)
                link.sendall(f"GET /public{name} HTTP/1.0\r\n\r\n".encode())
            for link in links:
                with link, link.makefile("rb") as stream:
                    answer = stream.read()
                assert answer.startswith(b"HTTP/1.1 200"), answer[:100]
                largest = max(largest, len(answer))
            longest_s = max(longest_s, time.perf_counter() - sent_s)
            time.sleep(max(began_s + count / rate_per_s - time.perf_counter(), 0))
        pipe.send(
            f"{count / (time.perf_counter() - began_s):,.0f} answers a second, "
            f"slowest {1000 * longest_s:.0f} ms, largest {largest / 1000:.0f} kB"
        )


def steps(room):
    """Each step has every page written anew."""
    took_s, until_s = [], time.perf_counter() + PHASE_S
    while time.perf_counter() < until_s - 0.3:
        time.sleep(0.25)
        room.clock.time_s += room.runtime.engine.step_s
        room.publish("rain/a", {"time": room.clock.time_s, "rain": 0.5})
        began_s = time.perf_counter()
        room.tick()
        took_s.append(time.perf_counter() - began_s)
    return f"step {1000 * statistics.median(took_s):.0f} ms, longest {1000 * max(took_s):.0f} ms"


def main():
    pipe, other_end = multiprocessing.Pipe()
    # Forked before there are threads.
    readers = multiprocessing.get_context("fork").Process(target=ask, args=[other_end], daemon=True)
    readers.start()
    other_end.close()
    with tempfile.TemporaryDirectory() as folder:
        room = Room(town(Path(folder)))
        room.play([8] * 6)
        print(f"no readers: {steps(room)}")
        for name, rate_per_s in ((f"{RATE_PER_S} a second", RATE_PER_S), ("no pause", 1e9)):
            pipe.send((room.port, rate_per_s))
            print(f"{name}: {steps(room)}; {pipe.recv()}")
        room.close()


if __name__ == "__main__":
    main()
