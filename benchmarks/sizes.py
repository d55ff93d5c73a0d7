"""With TINY=1, every benchmark runs at a size that shows only that it still works. Its figures then mean nothing."""

import os
from collections.abc import Iterable
from typing import TypeVar

IS_TINY = bool(os.environ.get("TINY"))
T = TypeVar("T")


def sized(full: T, tiny: T) -> T:
    return tiny if IS_TINY else full


def some(cases: Iterable[T], tiny: int = 1) -> list[T]:
    """All of them, or the first few in a tiny run."""
    return list(cases)[: sized(None, tiny)]
