import numpy as np
import pytest
import statsmodels.api as sm

import sslr
from tests.sslr.draws import THETA, covers, regression


def visits(seed, patients=240, labeled=60, size=5, controls=20):
    """Repeat visits, whose exposure noise and outcome noise are mostly the patient's."""
    rng = np.random.default_rng(seed)
    patient = np.repeat(np.arange(patients), size)

    def shared(*shape):
        return rng.standard_normal((patients, *shape))[patient] + 0.5 * rng.standard_normal((len(patient), *shape))

    w = shared(controls)
    z = w[:, :3].sum(axis=1) / 2 + shared()
    y = THETA * z + w[:, 1:5].sum(axis=1) / 2 + shared()
    return np.where(patient < labeled, y, np.nan), z, w, patient


@pytest.mark.slow
def test_coverage_holds_where_ignoring_clusters_fails():
    methods = ["auto", "ss-sr", "ss-dr"]
    aware, ignoring = [], []
    for seed in range(150):
        y, z, w, patient = visits(seed)
        clustered = regression(y, z, w, patient)
        aware.append([covers(clustered.fit(method)) for method in methods])
        ignoring.append(covers(sslr.fit(y, z, w)))
    assert np.mean(aware, axis=0).min() >= 0.89
    assert np.mean(ignoring) < 0.8


def test_with_all_labels_the_error_is_the_usual_cluster_robust_one():
    y, z, w, patient = visits(0, patients=600, labeled=600, controls=5)
    design = sm.add_constant(np.column_stack([z, w]))
    expected = sm.OLS(y, design).fit(cov_type="cluster", cov_kwds={"groups": patient})
    assert sslr.fit(y, z, w, clusters=patient).std_error == pytest.approx(expected.bse[1], rel=0.02)


def test_clusters_of_one_row_give_about_the_independent_error():
    y, z, w, _ = visits(0, patients=1000, labeled=300, size=1, controls=100)
    for method in ("auto", "ss-sr-modified", "ss-dr"):
        clustered = sslr.fit(y, z, w, method, clusters=np.arange(1000))
        assert clustered.std_error == pytest.approx(sslr.fit(y, z, w, method).std_error, rel=0.05)


def test_folds_keep_a_cluster_together():
    y, z, w, patient = visits(0)
    folds = regression(y, z, w, patient).sample_for("auto").covariates.folds(0, 10)
    assert sorted(number for rows in folds for number in set(patient[rows])) == list(range(60))


@pytest.mark.parametrize("method", ["ss-dfa", "dfa", "jm", "zb"])
def test_an_estimator_without_a_clustered_form_says_so(method):
    y, z, w, patient = visits(0)
    with pytest.raises(ValueError, match="no cluster-robust form"):
        sslr.fit(y, z, w, method, clusters=patient)


def test_too_few_clusters_are_refused():
    y, z, w, patient = visits(0)
    with pytest.raises(ValueError, match="too few clusters"):
        sslr.fit(y, z, w, clusters=patient % 4)
