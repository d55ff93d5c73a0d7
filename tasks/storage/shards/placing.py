"""Puts finished shards where workers read them, and finds them again."""

from pathlib import Path

from pydantic import BaseModel

from schemas.dataset import Shard
from tasks.storage.cache import Cache
from tasks.storage.digests import digest_of
from tasks.storage.elsewhere import MARKER_SUFFIX, shard_address, stored_size, upload


class StoredShard(BaseModel):
    digest: str
    rows: int
    size: int


def store_shard(file: Path, stored: StoredShard, cache: Cache) -> StoredShard:
    """Move a finished file into the cache or the study's `storage`, unless an equal shard is there."""
    if find_shard(stored, cache):
        file.unlink()
    elif cache.storage is None:
        cache.publish(file, f"{stored.digest}.shard")
    else:
        upload(file, _claim(stored.digest, cache))
        file.unlink()
    return stored


def find_shard(stored: StoredShard, cache: Cache) -> Shard | None:
    """Return the shard, safe from pruning until the run ends; None if it is not there whole."""
    address = _claim(stored.digest, cache)
    return shard_at(stored, cache) if stored_size(address) == stored.size else None


def shard_at(stored: StoredShard, cache: Cache) -> Shard:
    """Claim a shard and return its address, without checking that it is there."""
    return Shard(url=_claim(stored.digest, cache), digest=stored.digest, rows=stored.rows)


def _claim(digest: str, cache: Cache) -> str:
    name = f"{digest}.shard"
    if cache.storage is None:
        return str(cache.claim(name))
    address = shard_address(cache.storage, cache.home_id(), name)
    marker = digest_of(address) + MARKER_SUFFIX
    if not cache.claim(marker).exists():
        draft = cache.scratch() / "marker"
        draft.write_text(address)
        cache.publish(draft, marker)
    return address
