"""A Dask cluster on loopback that lives as long as one run."""

import logging
import signal
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from multiprocessing import resource_tracker

import dask
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster

from tasks.cluster.dask_executor import QUIET_CLIENT, DaskExecutor
from tasks.storage.home import Home

# Each worker holds its own libraries and moments, so more than this must be asked for.
MOST_WORKERS_BY_DEFAULT = 4
_RESTART_SECONDS = 300
_SETTINGS = {
    **QUIET_CLIENT,
    # A TLS set-up for a remote cluster holds no certificate for this one.
    "distributed.comm.require-encryption": False,
    "distributed.worker.profile.enabled": False,
    # Dask's default hands every freed matrix back to the system, and a quarter of the time goes on page faults.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 2**27,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 2**24,
    # Arrow's own allocator would not follow those two.
    "distributed.nanny.pre-spawn-environ.ARROW_DEFAULT_MEMORY_POOL": "system",
    "distributed.admin.system-monitor.gil.enabled": False,
    # The dashboard's routes import Bokeh and Prometheus, and one of them is a proxy.
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.nanny.pre-spawn-environ.VECLIB_MAXIMUM_THREADS": 1,
}


@contextmanager
def local_executor(home: Home, workers: int | None) -> Iterator[DaskExecutor]:
    """Yield an executor while its cluster starts in the background, and stop the cluster on leaving."""
    count = workers or min(CPU_COUNT, MOST_WORKERS_BY_DEFAULT)
    settings = {**_SETTINGS, "temporary-directory": str(home.folder("cache", "dask"))}
    with dask.config.set(settings), ExitStack() as started, ThreadPoolExecutor(1) as starter:
        starting = starter.submit(_start, count, started)
        yield DaskExecutor(starting.result, _RESTART_SECONDS)


def _start(workers: int, started: ExitStack) -> Client:
    # Workers inherit this thread's signal mask. Ctrl-C then reaches only the run, which stops them in
    # order. The tracker goes first, because starting it clears the mask.
    resource_tracker.ensure_running()
    signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    cluster = LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        # A limit would pause workers for good, and spill patient rows to disk.
        memory_limit=0,
        preload=["tasks.cluster.worker_start"],
        silence_logs=logging.CRITICAL,
    )
    started.enter_context(cluster)
    client = Client(cluster, set_as_default=False)
    started.callback(client.close)
    return client
