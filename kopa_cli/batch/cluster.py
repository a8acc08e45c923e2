"""Running jobs on a Dask cluster whose workers see the same files under the same paths."""

import pickle
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from kopa_cli.batch.failures import explain
from kopa_cli.batch.jobs import Job, Outcome, Settings, Watcher
from kopa_cli.batch.scheduler import as_finished, connect
from kopa_cli.batch.sharing import throttled
from kopa_cli.files.atomic import remove_abandoned
from kopa_cli.lanes import Progress
from kopa_cli.version import __version__

PROGRESS_TOPIC = "kopa-progress"
PROGRESS_SECONDS = 1.0  # between a worker's messages, so that hundreds do not swamp the scheduler
SHARE_ADVICE = "every worker needs the same files under the same paths"
INSTALL_ADVICE = f"install kopa {__version__} with its dask extra on every worker"


def run_on_cluster(
    jobs: Sequence[Job], settings: Settings, address: str, threads: int, watch: Watcher
) -> Iterator[Outcome]:
    """Yield outcomes as they come. Dask hands the jobs of a lost worker to another."""
    # Planning has dealt with outputs that exist; a second attempt must replace the first's files.
    jobs = [replace(job, replaces=True) for job in jobs]
    folders = {job.output.parent for job in jobs}
    fractions: dict[str, float] = {}  # by task, as workers report them on Dask's own thread
    pending: dict[str, Job] = {}

    def tick() -> None:
        watch({pending[key]: done for key, done in fractions.copy().items() if key in pending})

    with connect(address) as client:
        for folder in folders:
            with suppress(OSError):  # Each job that needs the folder reports it.
                folder.mkdir(parents=True, exist_ok=True)
        client.subscribe_topic(PROGRESS_TOPIC, lambda event: fractions.update(event[1]["done"]))
        parcels = [pickle.dumps(_Parcel(job, settings, threads, __version__)) for job in jobs]
        futures = client.map(pickle.loads, parcels, key="kopa", pure=False)
        pending.update((future.key, job) for future, job in zip(futures, jobs, strict=True))
        for future in as_finished(client, futures, tick):
            fractions.pop(future.key, None)
            yield _outcome_of(future, pending.pop(future.key))
    for folder in folders:
        remove_abandoned(folder)


class _Parcel:
    """Unpickling this runs a job. Dask itself then handles only bytes, so the scheduler needs no
    kopa, and a worker without it fails the task, where it would otherwise shut down."""

    def __init__(self, *arguments: Any) -> None:
        self._arguments = arguments

    def __reduce__(self) -> tuple[Any, ...]:
        return _run_on_worker, self._arguments


def _outcome_of(future: Any, job: Job) -> Outcome:
    from distributed import KilledWorker

    try:
        outcome: Outcome = future.result()
    except KilledWorker:
        return Outcome.failure(job.source, "every worker given it died; give workers more memory")
    except ImportError:
        return Outcome.failure(job.source, f"a worker cannot import kopa; {INSTALL_ADVICE}")
    except Exception as error:
        return Outcome.failure(job.source, explain(error))
    finally:
        future.release()  # Else Dask would do the job again if its worker died later.
    return outcome


def _run_on_worker(job: Job, settings: Settings, threads: int, version: str) -> Outcome:
    if version != __version__:
        cause = f"a worker has kopa {__version__}, not {version}; install the same on all"
        return Outcome.failure(job.source, cause)
    for path in filter(None, (job.source, job.output.parent, settings.reference)):
        if not (job.folder / path).exists():
            cause = f"a worker cannot see {job.folder / path}; {SHARE_ADVICE}"
            return Outcome.failure(job.source, cause)
    from kopa_cli.batch.pipeline import run_job  # The client needs no numba.

    return run_job(job, settings, threads, throttled(_progress_to_client(), PROGRESS_SECONDS))


def _progress_to_client() -> Progress:
    from distributed import get_worker

    worker = get_worker()
    task = worker.get_current_task()
    return lambda fraction: worker.log_event(PROGRESS_TOPIC, {"done": {task: fraction}})
