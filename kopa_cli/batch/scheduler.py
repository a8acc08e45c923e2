"""Talking to a Dask scheduler that may be absent, mute or dying, without hanging on it."""

import logging
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from queue import Empty, SimpleQueue
from typing import Any

from kopa_cli.batch.jobs import WATCH_SECONDS
from kopa_cli.errors import KopaError

CONNECT_SECONDS = 10.0
PATIENCE_SECONDS = 60.0  # for workers to start or restart, and for a busy scheduler to answer
HEALTH_SECONDS = 2.0  # between questions to the scheduler, while nothing finishes
CLOSE_SECONDS = 0.5  # Ctrl-C waits for this

LOST = "lost the Dask scheduler; restart it, then run again with --skip-existing"


@contextmanager
def connect(address: str) -> Iterator[Any]:
    """Yield a Dask client."""
    try:
        from distributed import Client
    except ImportError:
        raise KopaError(
            "--scheduler needs Dask; in kopa's source folder, run: pip install '.[dask]'"
        ) from None
    logging.disable()  # Dask, tornado and asyncio log whole tracebacks for a lost connection.
    try:
        client = _within(CONNECT_SECONDS, lambda: Client(address, set_as_default=False))
    except Exception as error:  # Whatever else listens there may answer with anything.
        raise KopaError(
            f"no Dask scheduler answers at {address}; "
            "start one with 'dask scheduler', and give its address as tcp://HOST:PORT"
        ) from error
    try:
        yield client
    finally:
        with suppress(OSError):
            _within(CLOSE_SECONDS, client.close)


def as_finished(client: Any, futures: Sequence[Any], tick: Callable[[], None]) -> Iterator[Any]:
    """Like Dask's `as_completed`, but it gives up on a cluster that can no longer do the work."""
    finished: SimpleQueue[Any] = SimpleQueue()
    for future in futures:
        future.add_done_callback(finished.put)
    left = len(futures)
    asked = alive = time.monotonic()
    while left:
        tick()
        try:
            future = finished.get(timeout=WATCH_SECONDS)
        except Empty:
            if time.monotonic() - asked > HEALTH_SECONDS:
                asked = time.monotonic()
                alive = asked if _has_workers(client) else alive
            if asked - alive > PATIENCE_SECONDS:
                raise KopaError(
                    "the cluster has no workers; start some with 'dask worker'"
                ) from None
            continue
        if future.cancelled():
            raise KopaError(LOST)
        left -= 1
        asked = alive = time.monotonic()
        yield future


def _has_workers(client: Any) -> bool:
    if client.status == "running":
        with suppress(OSError):
            return bool(_within(PATIENCE_SECONDS, client.nthreads))
    raise KopaError(LOST)


def _within(seconds: float, call: Callable[[], Any]) -> Any:
    """Dask's own timeouts end once a port accepts; it then waits for an answer for ever."""
    answer: Future[Any] = Future()

    def run() -> None:
        try:
            answer.set_result(call())
        except Exception as error:
            answer.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return answer.result(seconds)
