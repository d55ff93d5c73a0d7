"""The data stages, from a study to a dataset. Each imports its own machinery, so that a run which finds
its data unchanged loads next to nothing.
"""

import logging
from contextlib import suppress

from schemas.dataset import Dataset
from schemas.study import Study
from sslr.errors import InputError
from tasks.data.arrangement import layout_of
from tasks.data.fingerprint import FileState
from tasks.data.handles import Ingested, Validated
from tasks.data.workspace import Workspace
from tasks.failures import RunError, explained

__all__ = ["Ingested", "Validated", "Workspace", "build_features", "fingerprint_data", "ingest", "prepare", "validate"]


def fingerprint_data(study: Study, workspace: Workspace) -> str:
    """A digest of the content of every source file."""
    workspace.renew(study.name)
    return explained(lambda: workspace.digests.combined(layout_of(study).all_files()))


def ingest(study: Study, workspace: Workspace, fingerprint: str) -> Ingested:
    """Read the sources, which must have this fingerprint from start to finish."""
    return explained(_ingest, study, workspace, fingerprint)


def validate(study: Study, ingested: Ingested) -> Validated:
    """Raise one InputError that lists every problem, or settle the cohort and its controls."""
    from tasks.data.validation.stage import validate_records

    return explained(validate_records, study, ingested)


def build_features(study: Study, validated: Validated, workspace: Workspace) -> Dataset:
    from tasks.data.features.stage import build_dataset

    return explained(build_dataset, study, validated, workspace)


def prepare(study: Study, workspace: Workspace) -> Dataset:
    ingested = ingest(study, workspace, fingerprint_data(study, workspace))
    return build_features(study, validate(study, ingested), workspace)


def _ingest(study: Study, workspace: Workspace, fingerprint: str) -> Ingested:
    from tasks.data.ingest.stage import read_labels, read_records, records_key
    from tasks.data.store import Manifest

    def states() -> dict[str, FileState]:
        return {str(path): workspace.digests.state(path) for files in layout.all_files() for path in files}

    def refuse_changes() -> None:
        after = {}
        with suppress(InputError):
            after = states()
        if changed := sorted(path for path in before | after if before.get(path) != after.get(path)):
            raise _changed(changed[0] if after else "A source file")

    layout = layout_of(study)
    before = states()
    if workspace.digests.combined(layout.all_files()) != fingerprint:
        raise _changed("A source file")
    name = records_key(study, layout, workspace) + ".records"
    records = workspace.claim(name)
    is_cached = records.exists()
    try:
        if is_cached:
            logging.getLogger("sslr").info("The records are unchanged; using the ingested copy.")
        else:
            records = read_records(study, layout, workspace)
        ingested = read_labels(study, layout, records, workspace)
    except Exception:
        # A file that is being written looks damaged, and that would be the wrong complaint.
        refuse_changes()
        raise
    refuse_changes()
    # A problem may lie outside the files, such as a reader that is not installed, so it is never cached.
    if is_cached or Manifest.load(records).findings.problems:
        return ingested
    return ingested.model_copy(update={"records": workspace.publish(records, name)})


def _changed(what: str) -> RunError:
    return RunError(f"{what} changed while it was being read. Nothing was stored. Run again once it is complete.")
