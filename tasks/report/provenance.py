"""What a version was made from, and the identity by which an unchanged rerun finds it again."""

import hashlib
import json
from typing import Any

from schemas.report import Provenance
from tasks.code_version import installed_code, library_versions


def provenance_of(settings: dict[str, Any], seed: int, data_fingerprint: str) -> Provenance:
    """Record a run's data, code and settings, with a digest of the three as its identity."""
    # Through JSON and back, so that it compares equal to a stored copy.
    settings = json.loads(json.dumps(settings, default=str))
    made_from = json.dumps([data_fingerprint, installed_code(), settings], sort_keys=True)
    return Provenance(
        identity=hashlib.sha256(made_from.encode()).hexdigest(),
        data_fingerprint=data_fingerprint,
        code_fingerprint=installed_code(),
        settings=settings,
        seed=seed,
        packages=library_versions(),
    )
