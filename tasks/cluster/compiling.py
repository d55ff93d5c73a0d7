"""Compiles the solvers once for all the processes of a machine, which share the work and then its result."""

import logging
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numba
import numpy as np
import scipy.sparse as sp
from filelock import FileLock, Timeout

from sslr.data.moments import fold_moments
from sslr.data.rows import Rows
from sslr.fitting import fit
from sslr.flexible.count_climbing import Codes, climbed, wandered
from sslr.solvers.compiled_code import compiled_folder
from sslr.solvers.dantzig import solve_dantzig
from sslr.solvers.gram import Gram
from sslr.solvers.lasso import LassoPath

COMPILING = "Compiling the solvers. This takes about half a minute, once after each installation."


def _lasso() -> None:
    LassoPath(Gram(np.eye(2)), np.ones(2), 2).solve(0.1)


def _dantzig() -> None:
    solve_dantzig(np.eye(2), np.ones(2), 0.1)


def _counts() -> None:
    codes, residuals = Codes.of(np.eye(4)), np.ones((4, 1))
    climbed(codes, wandered(codes, np.ones(4, bool), residuals[:, 0]), residuals, 4)


def _others() -> None:
    values = np.random.default_rng(0).standard_normal((60, 4))
    fold_moments(Rows(values, sp.csr_array(sp.eye_array(60)), np.arange(60, dtype=np.uint64)), 0)
    fit(np.where(np.arange(60) < 30, values[:, 0], np.nan), values[:, 1], values[:, 2:])


def _marker(folder: Path, part: Callable[[], None]) -> Path:
    return folder / f"{part.__name__}-{sys.implementation.cache_tag}-{numba.__version__}"


def compile_solvers(announce: bool = False) -> None:
    """Compile the parts that no other process is at, then wait for the rest."""
    folder = compiled_folder()
    parts = (_lasso, _dantzig, _counts, _others)
    missing = [part for part in parts if folder is None or not _marker(folder, part).exists()]
    if missing and announce:
        logging.getLogger("sslr").info(COMPILING)
    if folder is None:
        return
    for part in missing:
        # The others use the Lasso, and would compile it again if they did not wait for it.
        if part is not _others:
            _compile_once(folder, part, wait=False)
    for part in missing:
        _compile_once(folder, part, wait=True)


def load_solvers() -> None:
    """Compile the solvers if need be, and start Numba, which takes a while on first use."""
    compile_solvers()
    _lasso()


def _compile_once(folder: Path, part: Callable[[], None], wait: bool) -> None:
    """Compile a part unless it is done. If another process is at it, wait or pass it over."""
    with suppress(Timeout), FileLock(folder / f"{part.__name__}.lock", timeout=-1 if wait else 0):
        if not _marker(folder, part).exists():
            part()
            _marker(folder, part).touch()
