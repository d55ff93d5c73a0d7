"""The four stages from a study to its dataset, in a cache that the test holds."""

from flows.runtime.stages import Stages
from tasks.features import stage as features
from tasks.fingerprint.stage import fingerprint_data
from tasks.ingest.stage import ingest
from tasks.validate.stage import validate


def prepare(study, cache):
    """The first outcome's."""
    run = Stages().run
    ingested = run("ingest", ingest, study, cache, run("fingerprint", fingerprint_data, study, cache))
    return run("features", features.build_features, study, run("validate", validate, study, ingested), cache)[0]
