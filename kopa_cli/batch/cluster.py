"""Running jobs on a Dask cluster whose workers see the same files under the same paths."""

import logging
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from queue import Empty, SimpleQueue
from typing import Any

from kopa_cli.batch.failures import explain
from kopa_cli.batch.jobs import WATCH_SECONDS, Job, Outcome, Settings, Watcher
from kopa_cli.batch.pipeline import run_job
from kopa_cli.errors import KopaError
from kopa_cli.files.atomic import remove_abandoned
from kopa_cli.version import __version__

CONNECT_SECONDS = 10
NO_WORKER_SECONDS = 60  # long enough for workers to start or restart
HEALTH_SECONDS = 2  # between questions to the scheduler, while nothing finishes
SHARE_ADVICE = "every worker needs the same files under the same paths"
INSTALL_ADVICE = f"install kopa {__version__} with its dask extra on the scheduler and all workers"


def run_on_cluster(
    jobs: Sequence[Job], settings: Settings, address: str, threads: int, watch: Watcher
) -> Iterator[Outcome]:
    """Yield outcomes as they come. Dask hands the jobs of a lost worker to another."""
    # Planning has dealt with outputs that exist; a second attempt must replace the first's files.
    jobs = [replace(job, replaces=True) for job in jobs]
    folders = {job.output.parent for job in jobs}
    with _connect(address) as client:
        for folder in folders:
            with suppress(OSError):  # Each job that needs the folder reports it.
                folder.mkdir(parents=True, exist_ok=True)
        futures = client.map(
            _run_on_worker,
            jobs,
            pure=False,
            settings=settings,
            threads=threads,
            version=__version__,
        )
        pending = dict(zip(futures, jobs, strict=True))
        for future in _as_finished(client, futures, watch):
            yield _outcome_of(future, pending[future])
    for folder in folders:
        remove_abandoned(folder)


@contextmanager
def _connect(address: str) -> Iterator[Any]:
    try:
        import distributed
    except ImportError:
        raise KopaError(
            "--scheduler needs Dask; in kopa's source folder, run: pip install '.[dask]'"
        ) from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)  # It logs whole tracebacks.
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError):
        raise KopaError(
            f"no Dask scheduler answers at {address}; "
            "start one with 'dask scheduler', and give its address as tcp://HOST:PORT"
        ) from None
    with client:
        yield client


def _as_finished(client: Any, futures: Sequence[Any], watch: Watcher) -> Iterator[Any]:
    """Like Dask's `as_completed`, but it gives up on a cluster that can no longer do the work."""
    finished: SimpleQueue[Any] = SimpleQueue()
    for future in futures:
        future.add_done_callback(finished.put)
    left = len(futures)
    asked = alive = time.monotonic()
    while left:
        watch({})
        try:
            future = finished.get(timeout=WATCH_SECONDS)
        except Empty:
            if time.monotonic() - asked > HEALTH_SECONDS:
                asked = time.monotonic()
                alive = asked if _has_workers(client) else alive
            if asked - alive > NO_WORKER_SECONDS:
                raise KopaError(
                    "the cluster has no workers; start some with 'dask worker'"
                ) from None
            continue
        if future.cancelled():
            raise _lost_scheduler()
        left -= 1
        asked = alive = time.monotonic()
        yield future


def _has_workers(client: Any) -> bool:
    if client.status != "running":
        raise _lost_scheduler()
    try:
        return bool(client.nthreads())
    except OSError:
        raise _lost_scheduler() from None


def _lost_scheduler() -> KopaError:
    return KopaError("lost the Dask scheduler; restart it, then run again with --skip-existing")


def _outcome_of(future: Any, job: Job) -> Outcome:
    from distributed import KilledWorker

    try:
        outcome: Outcome = future.result()
    except KilledWorker:
        return Outcome.failure(job.source, "every worker given it died; give workers more memory")
    except ImportError:
        return Outcome.failure(job.source, f"the cluster cannot import kopa; {INSTALL_ADVICE}")
    except Exception as error:
        return Outcome.failure(job.source, explain(error))
    finally:
        future.release()  # Else Dask would do the job again if its worker died later.
    return outcome


def _run_on_worker(job: Job, *, settings: Settings, threads: int, version: str) -> Outcome:
    if version != __version__:
        raise KopaError(f"a worker has kopa {__version__}, not {version}; install the same on all")
    for path in filter(None, (job.source, job.output.parent, settings.reference)):
        if not (job.folder / path).exists():
            raise KopaError(f"a worker cannot see {job.folder / path}; {SHARE_ADVICE}")
    return run_job(job, settings, threads, lambda _: None)
