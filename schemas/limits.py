"""Sizes beyond which a study is refused before anything large is allocated."""

from sslr.errors import InputError

MAX_FEATURES = 10_000
MAX_LEVELS = 5_000
MAX_REVIEWED_FEATURES = 100
MAX_EXPOSURE_LEVELS = 50
MAX_SUBGROUPS = 50
MAX_STRATA = 1_000


def refuse_too_many_features(count: int, origin: str, remedy: str) -> None:
    """Raise an error that names `origin` if it would make more than `MAX_FEATURES` features."""
    if count > MAX_FEATURES:
        raise InputError(f"{origin} would make {count:,} features; the limit is {MAX_FEATURES:,}. {remedy}")
