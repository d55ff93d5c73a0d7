"""`make bench`: every ratio, with both sides measured in this one run on one thread each."""

from benchmarks import against_estimators, against_solvers, boosting, commands, moments, reviewed, reviews, thresholds
from benchmarks.common import run_sections

if __name__ == "__main__":
    run_sections(
        {
            "doubleml": against_estimators.against_double_ml,
            "lasso": against_solvers.lasso,
            "dantzig": against_solvers.dantzig,
            "boosting": boosting.libraries,
            "dense": moments.dense,
            "sparse": moments.sparse,
            "threads": thresholds.blas_threads,
            "sending": thresholds.sending,
            "simulation": commands.simulation,
            "nhefs": commands.nhefs,
            "assisted": reviews.fit_time,
            "reviewed": reviewed.fit_time,
            "raking": reviewed.beside_survey,
            "two-phase": reviews.two_phase_peers,
            "peers": against_estimators.time_and_coverage,
        }
    )
