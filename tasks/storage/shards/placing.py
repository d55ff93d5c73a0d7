"""Puts finished shards where workers read them, and finds them again."""

from pydantic import BaseModel

from schemas.dataset import Shard
from tasks.storage.cache import Cache
from tasks.storage.elsewhere import move, stored_size


class StoredShard(BaseModel):
    digest: str
    rows: int
    size: int
    borrowed: str | None = None


def store_shard(draft: str, stored: StoredShard, cache: Cache) -> StoredShard:
    """Move a finished file into the cache or the study's `storage`, unless an equal shard is there."""
    if not find_shard(stored, cache):
        move(draft, _claim(stored.digest, cache))
    return stored


def find_shard(stored: StoredShard, cache: Cache) -> Shard | None:
    """Return the shard, safe from pruning until the run ends; None if it is not there whole."""
    address = _claim(stored.digest, cache)
    is_listed = stored.borrowed is None or stored_size(stored.borrowed)
    return shard_at(stored, cache) if stored_size(address) == stored.size and is_listed else None


def shard_at(stored: StoredShard, cache: Cache) -> Shard:
    """Claim a shard and return its address, without checking that it is there."""
    return Shard(url=_claim(stored.digest, cache), digest=stored.digest, rows=stored.rows, borrowed=stored.borrowed)


def _claim(digest: str, cache: Cache) -> str:
    return cache.claim_address(f"{digest}.shard", in_storage=True)
