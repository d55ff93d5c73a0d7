"""The stages from a study file to its cohorts and moments, for the commands that do something else with them."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from flows.stages import Stages
from schemas.dataset import Dataset
from schemas.study import Study
from tasks.cluster import require_readable
from tasks.data.stages import Workspace, build_features, fingerprint_data, ingest, validate
from tasks.estimation.stages import Cohorts, Population, reduce_moments, split_cohorts
from tasks.executor import Executor
from tasks.home import Home


@dataclass(frozen=True)
class StudyRows:
    fingerprint: str
    dataset: Dataset
    cohorts: Cohorts
    population: Population


@contextmanager
def study_rows(study: Study, home: Home, stages: Stages, executor: Executor) -> Iterator[StudyRows]:
    """The shards stay readable until the block ends."""
    with Workspace(home.folder("cache", "data"), study.storage) as workspace:
        fingerprint = stages.run("fingerprint", fingerprint_data, study, workspace)
        yield reduce_study(study, workspace, fingerprint, home, stages, executor)


def reduce_study(
    study: Study, workspace: Workspace, fingerprint: str, home: Home, stages: Stages, executor: Executor
) -> StudyRows:
    ingested = stages.run("ingest", ingest, study, workspace, fingerprint)
    validated = stages.run("validate", validate, study, ingested)
    dataset = stages.run("features", build_features, study, validated, workspace)

    def find_cohorts() -> Cohorts:
        require_readable(executor, dataset.shards[0].url)
        return split_cohorts(study, dataset, executor)

    cohorts = stages.run("cohorts", find_cohorts)
    population = stages.run("moments", reduce_moments, study, dataset, executor, home.folder("cache", "moments"))
    return StudyRows(fingerprint, dataset, cohorts, population)
