"""Keeps BLAS on one thread where more would only wait for each other."""

from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

# NumPy and SciPy each bring a thread pool, and on narrower matrices the two mostly spin against each other.
# Measured by `make bench ONLY=threads`.
WORTH_THREADS = 2500


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


def blas_threads_for(width: int) -> AbstractContextManager[Any]:
    """Return a context that holds BLAS to one thread, unless matrices of this width gain from more."""
    return nullcontext() if width >= WORTH_THREADS else one_blas_thread()


def one_blas_thread() -> AbstractContextManager[Any]:
    """Return a context that holds BLAS to one thread."""
    return _controller().limit(limits=1, user_api="blas")
