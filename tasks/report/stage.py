"""Stores an analysis as the study's next version."""

from schemas.analysis import Analysis
from schemas.dataset import Dataset
from schemas.report import Provenance, Report
from schemas.study.model import Study
from tasks.report.content import content_of
from tasks.report.versions import store_version
from tasks.storage.home import Home


def write_report(
    study: Study, datasets: list[Dataset], analyses: list[Analysis], provenance: Provenance, home: Home, force: bool
) -> tuple[Report, bool]:
    """Publish the outcomes' analyses. Return the stored report, and whether it is new."""
    return store_version(home, content_of(study.name, study, datasets, analyses, provenance), force)
