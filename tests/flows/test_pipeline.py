import pytest

from flows.pipeline import Pipeline
from flows.runtime.stages import Stages
from schemas.study.loading import load_study
from tasks.report.versions import list_versions
from tasks.storage.warehouse import open_home
from tests.harness.studies import write_study


def test_a_stop_that_has_been_passed_runs_nothing_more(tmp_path):
    home, stages = open_home(tmp_path / "home"), Stages()
    with Pipeline(load_study(write_study(tmp_path)), home, stages) as pipeline:
        for stop in ("features", "features", "fingerprint"):
            pipeline.run_through(stop)
        with pytest.raises(ValueError, match="no stop named 'ingest'"):
            pipeline.run_through("ingest")
        assert list(stages.timings) == ["fingerprint", "ingest", "validate", "features"]
        assert list_versions(home) == []
        assert pipeline.run_through("report").run_through("report").report.version == 1
