"""Fits that are computed once, and travel with the data that they are of."""

from collections.abc import Callable
from functools import wraps
from typing import Any, Concatenate, ParamSpec, Protocol, TypeVar


class Memo(dict[Any, Any]):
    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle a copy of the entries, since a worker may add one while it sends these to another."""
        return Memo, (), None, None, iter(list(self.items()))


class _HasMemo(Protocol):
    @property
    def memo(self) -> Memo: ...


Owner = TypeVar("Owner", bound=_HasMemo)
Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")


def shared(
    function: Callable[Concatenate[Owner, Arguments], Value],
) -> Callable[Concatenate[Owner, Arguments], Value]:
    """Keep a function's result with its first argument, so that it is computed once and travels with it."""

    @wraps(function)
    def remembered(owner: Owner, /, *arguments: Arguments.args, **named: Arguments.kwargs) -> Value:
        key = (function.__module__, function.__name__, arguments, tuple(named.items()))
        if key not in owner.memo:
            owner.memo[key] = function(owner, *arguments, **named)
        return owner.memo[key]

    return remembered
