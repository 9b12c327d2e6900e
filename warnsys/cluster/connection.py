"""A Dask cluster as a `map`. Dask is imported only when one is asked for."""

import logging
import pickle
import re
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from importlib.metadata import version
from typing import Any

from warnsys.errors import InputError

LOCAL = "local"
CONNECT_S = 10.0
WAIT_FOR_WORKERS_S = 300.0
LOCAL_WORKER_BYTES = 4 * 1024**3
_ADDRESS = re.compile(r"((tcp|tls)://)?([\w.-]+|\[[\da-fA-F:]+\]):(?P<port>\d{1,5})")

# Like the built-in `map`: results come in the order of the items.
Map = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]


@contextmanager
def connect(scheduler: str) -> Iterator[Map]:
    """Yield the `map` of the cluster at an address, or of one that is started here for `LOCAL`."""
    address = _ADDRESS.fullmatch(scheduler)
    if scheduler != LOCAL and not (address and 0 < int(address["port"]) < 65536):
        raise _error(
            f'"{scheduler}" is no address', "Give tcp://HOST:PORT, tls://HOST:PORT or local"
        )
    distributed = _import_dask()
    with ExitStack() as stack:
        # Dask logs tracebacks of faults that are told here in a line.
        stack.enter_context(distributed.utils.silence_logging_cmgr(logging.CRITICAL))
        at = stack.enter_context(local_cluster()) if scheduler == LOCAL else scheduler
        try:
            client = distributed.Client(at, timeout=CONNECT_S, set_as_default=False)
        except (OSError, RuntimeError, TypeError) as error:
            cause = f"no Dask scheduler answers at {scheduler} ({error})"
            remedy = "Start one with `dask scheduler`, check the address, or give local"
            raise _error(cause, remedy) from None
        yield partial(_map, stack.enter_context(client))


@contextmanager
def local_cluster(workers: int | None = None) -> Iterator[str]:
    """Start a cluster on loopback, and yield its address.

    By default it has a process for each core, memory allowing.
    """
    distributed = _import_dask()
    import dask.config

    from warnsys.model.threads import available_cores

    fitting = max(1, distributed.system.MEMORY_LIMIT // LOCAL_WORKER_BYTES)
    # Dask opens its HTTP ports even with no dashboard, so they are left with nothing to serve.
    no_pages: dict[str, list[str]] = {
        f"distributed.{part}.http.routes": [] for part in ("scheduler", "worker")
    }
    with (
        dask.config.set(no_pages),
        distributed.LocalCluster(
            n_workers=workers or min(available_cores(), fitting),
            threads_per_worker=1,
            host="127.0.0.1",
            scheduler_port=0,
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            memory_limit=0,  # one large window may take more than an even share
            silence_logs=logging.CRITICAL,
        ) as cluster,
    ):
        yield cluster.scheduler_address


def _import_dask() -> Any:
    try:
        import distributed
    except ImportError:
        remedy = 'Install it with `pip install "warnsys[cluster]"`'
        raise _error("it needs Dask, which is not installed", remedy) from None
    return distributed


def _map(client: Any, function: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[Any]:
    """Run a function on each item in the cluster, and yield the results in order.

    Jobs travel as bytes, because Dask would take tuples and dataclasses apart. The function is sent
    once. It is a task and not scattered data, which a dying worker would take with it.
    """
    from cloudpickle import dumps

    pending = []
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            sent = client.submit(bytes, dumps(function), pure=False)
            job = partial(_run_job, version("warnsys"))
            pending = client.map(job, [sent] * len(items), [*map(dumps, items)], pure=False)
        pending.reverse()
        while pending:
            yield _result(client, pending.pop())
    except Exception:
        # What Dask raises for this depends on the moment at which it happens.
        if client.status != "running":
            remedy = "Start it again, and repeat the command"
            raise _error("the scheduler was lost", remedy) from None
        raise
    finally:
        for future in pending:
            future.release()


def _run_job(client_version: str, function: bytes, item: bytes) -> Any:
    if (own := version("warnsys")) != client_version:
        cause = f"a worker has warnsys {own}, and this is {client_version}"
        raise _error(cause, "Install the same version everywhere")
    return pickle.loads(function)(pickle.loads(item))


def _result(client: Any, future: Any) -> Any:
    """Wait for a job's result, but not for ever if no worker is left to run it."""
    from distributed.scheduler import KilledWorker

    staffed_s = time.monotonic()
    try:
        while True:
            try:
                return future.result(timeout=min(CONNECT_S, WAIT_FOR_WORKERS_S))
            except TimeoutError:
                if future.status == "error":
                    return future.result()
            if client.nthreads():
                staffed_s = time.monotonic()
            elif time.monotonic() - staffed_s >= WAIT_FOR_WORKERS_S:
                cause = f"the scheduler has had no worker for {WAIT_FOR_WORKERS_S:g} s"
                raise _error(cause, "Start some with `dask worker ADDRESS`")
    except KilledWorker:
        cause = "every worker that took one of the jobs died, most likely for lack of memory"
        raise _error(cause, "Give each worker more, or run fewer on a machine") from None


def _error(cause: str, remedy: str) -> InputError:
    return InputError(None, cause, remedy, "--scheduler")
