"""Puts finished shards where workers read them, and finds them again."""

from pydantic import BaseModel

from schemas.dataset import Shard
from tasks.data.features.shard_writer import ShardFile
from tasks.data.fingerprint import digest_of
from tasks.data.storage import MARKER_SUFFIX, shard_address, stored_size, upload
from tasks.data.workspace import Workspace


class StoredShard(BaseModel):
    digest: str
    rows: int
    size: int


def store_shard(file: ShardFile, digest: str, workspace: Workspace) -> StoredShard:
    stored = StoredShard(digest=digest, rows=file.rows, size=file.size)
    if find_shard(stored, workspace):
        file.path.unlink()
    elif workspace.storage is None:
        workspace.publish(file.path, f"{digest}.shard")
    else:
        upload(file.path, _claim(digest, workspace))
        file.path.unlink()
    return stored


def find_shard(stored: StoredShard, workspace: Workspace) -> Shard | None:
    """The shard, safe from pruning until the run ends; None if it is not there whole."""
    address = _claim(stored.digest, workspace)
    return shard_at(stored, workspace) if stored_size(address) == stored.size else None


def shard_at(stored: StoredShard, workspace: Workspace) -> Shard:
    return Shard(url=_claim(stored.digest, workspace), digest=stored.digest, rows=stored.rows)


def _claim(digest: str, workspace: Workspace) -> str:
    name = f"{digest}.shard"
    if workspace.storage is None:
        return str(workspace.claim(name))
    address = shard_address(workspace.storage, workspace.home_id(), name)
    marker = digest_of(address) + MARKER_SUFFIX
    if not workspace.claim(marker).exists():
        draft = workspace.scratch() / "marker"
        draft.write_text(address)
        workspace.publish(draft, marker)
    return address
