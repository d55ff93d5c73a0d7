"""Dask imports this in each local worker, so the solvers load while the run is still busy elsewhere."""

import gc
from importlib import import_module
from threading import Thread


def dask_setup(worker: object) -> None:
    """Import the estimation stage, and start loading the solvers. Dask calls this as a worker starts."""
    gc.disable()
    import_module("tasks.estimate.stage")
    # The libraries' objects last as long as the process, so no collection need look at them again.
    gc.freeze()
    gc.enable()
    Thread(target=import_module("tasks.cluster.compiling").load_solvers, daemon=True).start()
