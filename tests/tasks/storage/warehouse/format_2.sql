-- A warehouse of format 2, with one version that was migrated from format 1 (the page is shortened). Never edit.

CREATE TABLE warehouse_format (version INTEGER NOT NULL);
INSERT INTO warehouse_format VALUES (0);

-- A count is NULL where it is suppressed.
CREATE TABLE versions (
    study VARCHAR NOT NULL,
    version INTEGER NOT NULL,
    created_at TIMESTAMP NOT NULL, -- UTC
    identity VARCHAR NOT NULL,
    data_fingerprint VARCHAR NOT NULL,
    code_fingerprint VARCHAR NOT NULL,
    seed BIGINT NOT NULL,
    outcome VARCHAR NOT NULL,
    measure VARCHAR NOT NULL,
    level DOUBLE NOT NULL,
    labeled BIGINT,
    unlabeled BIGINT,
    controls INTEGER NOT NULL,
    settings JSON NOT NULL,
    packages JSON NOT NULL,
    report_json JSON NOT NULL,
    report_html VARCHAR NOT NULL,
    PRIMARY KEY (study, version),
    UNIQUE (study, identity)
);

CREATE TABLE results (
    study VARCHAR NOT NULL,
    version INTEGER NOT NULL,
    position INTEGER NOT NULL,
    estimator VARCHAR NOT NULL,
    requested VARCHAR NOT NULL,
    exposure VARCHAR NOT NULL,
    subgroup VARCHAR,
    estimate DOUBLE,
    std_error DOUBLE,
    ci_low DOUBLE,
    ci_high DOUBLE,
    p_value DOUBLE,
    degrees_of_freedom DOUBLE,
    standardised_estimate DOUBLE,
    standardised_ci_low DOUBLE,
    standardised_ci_high DOUBLE,
    p_holm DOUBLE,
    p_bh DOUBLE,
    simultaneous_ci_low DOUBLE,
    simultaneous_ci_high DOUBLE,
    adjusted_for VARCHAR[] NOT NULL,
    converged BOOLEAN NOT NULL,
    tuning JSON NOT NULL,
    warnings VARCHAR[] NOT NULL,
    error VARCHAR,
    outcome_name VARCHAR,
    PRIMARY KEY (study, version, position)
);

CREATE TABLE diagnostics (
    study VARCHAR NOT NULL,
    version INTEGER NOT NULL,
    name VARCHAR NOT NULL,
    exposure VARCHAR NOT NULL,
    subgroup VARCHAR,
    value DOUBLE,
    fired BOOLEAN NOT NULL,
    message VARCHAR NOT NULL,
    outcome_name VARCHAR
);

CREATE VIEW latest_results AS
SELECT * FROM results QUALIFY version = max(version) OVER (PARTITION BY study);

-- One row per repetition and estimator. `cell` is a digest of the design, sizes, seed and code, so that
-- simulations which overlap share their repetitions.
CREATE TABLE simulation_repetitions (
    cell VARCHAR NOT NULL,
    estimator VARCHAR NOT NULL,
    repetition INTEGER NOT NULL,
    estimate DOUBLE,
    std_error DOUBLE,
    degrees_of_freedom DOUBLE,
    p_values DOUBLE[], -- of H0: theta = theta0 + h for each h, from a test that has no estimate
    converged BOOLEAN NOT NULL,
    error VARCHAR,
    PRIMARY KEY (cell, estimator, repetition)
);

CREATE TABLE simulation_versions (
    simulation VARCHAR NOT NULL,
    version INTEGER NOT NULL,
    created_at TIMESTAMP NOT NULL, -- UTC
    identity VARCHAR NOT NULL,
    report_json JSON NOT NULL,
    report_html VARCHAR NOT NULL,
    PRIMARY KEY (simulation, version),
    UNIQUE (simulation, identity)
);

CREATE TABLE simulation_results (
    simulation VARCHAR NOT NULL,
    version INTEGER NOT NULL,
    cell VARCHAR NOT NULL,
    design VARCHAR NOT NULL,
    theta DOUBLE NOT NULL,
    labeled BIGINT NOT NULL,
    unlabeled BIGINT,
    estimator VARCHAR NOT NULL,
    repetitions INTEGER NOT NULL,
    failed INTEGER NOT NULL,
    bias DOUBLE,
    bias_error DOUBLE,
    rmse DOUBLE,
    rmse_error DOUBLE,
    length DOUBLE,
    length_error DOUBLE,
    coverage DOUBLE,
    coverage_error DOUBLE,
    PRIMARY KEY (simulation, version, cell, estimator)
);

UPDATE warehouse_format SET version = 2;

INSERT INTO versions VALUES (
    'frozen',
    1,
    '2026-12-20 02:39:24',
    'a97534ee72c19357b037e54206ec54f99a64ef56adf44d92e013262845e74e6e',
    'd1',
    'ab9ea68b12642be1565b9422bd499d134fdac0869f4a33e8f28b56845ab82f17',
    0,
    'weight',
    'mean difference',
    0.95,
    200,
    800,
    12,
    '{"estimators": ["ss-proj"], "seed": 0, "repeats": 25, "level": 0.95, "variance": "shift", "adjust_for_other_exposures": true, "masking": null, "min_count": 5}',
    '{"python": "3.11.7", "sslr": "0.1.0", "numpy": "2.4.6", "scipy": "1.17.1", "numba": "0.68.1", "highspy": "1.16.1", "cvxpy": "1.9.4", "scikit-learn": "1.9.1", "pandas": "3.1.2", "pandera": "0.37.1", "pyarrow": "26.0.1", "duckdb": "2.0.1", "distributed": "2026.11.0", "prefect": "3.9.8"}',
    '{
        "study": "frozen",
        "outcome": "weight",
        "outcome_unit": "kg",
        "exposures": [{"name": "age", "source": "age", "binary": false, "level": null, "reference": null, "unit": "years"}],
        "measure": "mean difference",
        "level": 0.95,
        "min_count": 5,
        "cluster": null,
        "cohort": {"labeled": 200, "unlabeled": 800, "controls": 12},
        "subgroups": [{"labeled": 200, "unlabeled": 800, "controls": 12, "name": "all"}],
        "warnings": [],
        "results": [{"estimator": "ss-proj", "requested": "ss-proj", "exposure": "age", "subgroup": null, "estimate": -0.174, "std_error": 0.018, "ci_low": -0.20927935172172096, "ci_high": -0.138720648278279, "p_value": 0.0, "degrees_of_freedom": null, "standardised_estimate": null, "standardised_ci_low": null, "standardised_ci_high": null, "p_holm": null, "p_bh": null, "simultaneous_ci_low": null, "simultaneous_ci_high": null, "adjusted_for": [], "converged": true, "tuning": {"penalty": 0.1}, "warnings": [], "error": null}],
        "labeled_only": [{"estimator": "ss-proj", "requested": "ss-proj", "exposure": "age", "subgroup": null, "estimate": -0.174, "std_error": 0.02, "ci_low": -0.21319927969080105, "ci_high": -0.13480072030919893, "p_value": 0.0, "degrees_of_freedom": null, "standardised_estimate": null, "standardised_ci_low": null, "standardised_ci_high": null, "p_holm": null, "p_bh": null, "simultaneous_ci_low": null, "simultaneous_ci_high": null, "adjusted_for": [], "converged": true, "tuning": {}, "warnings": [], "error": null}],
        "diagnostics": [{"name": "influence", "exposure": "age", "subgroup": null, "value": 0.1, "fired": false, "message": "No few patients dominate."}],
        "sensitivity": [{"exposure": "age", "subgroup": null, "to_zero": 0.2, "to_insignificance": 0.1}],
        "masking": [{"estimator": "ss-proj", "exposure": "age", "subgroup": null, "keep": 0.5, "labeled": 100, "repetitions": 10, "failed": 0, "reference": -0.174, "estimate": -0.17, "length": 0.1, "bias": 0.004, "rmse": 0.02, "standardised_scale": 1.5}],
        "steps": [{"description": "In the file", "removed": 0, "remaining": 1000}],
        "dropped": [{"kind": "column", "table": "t", "name": "x", "count": null, "reason": "constant"}],
        "balance": [{"feature": "sex", "subgroup": null, "binary": true, "labeled_mean": 0.5, "unlabeled_mean": 0.5, "smd": 0.0}],
        "provenance": {"identity": "a97534ee72c19357b037e54206ec54f99a64ef56adf44d92e013262845e74e6e", "data_fingerprint": "d1", "code_fingerprint": "ab9ea68b12642be1565b9422bd499d134fdac0869f4a33e8f28b56845ab82f17", "settings": {"estimators": ["ss-proj"], "seed": 0, "repeats": 25, "level": 0.95, "variance": "shift", "adjust_for_other_exposures": true, "masking": null, "min_count": 5}, "seed": 0, "packages": {"python": "3.11.7", "sslr": "0.1.0", "numpy": "2.4.6", "scipy": "1.17.1", "numba": "0.68.1", "highspy": "1.16.1", "cvxpy": "1.9.4", "scikit-learn": "1.9.1", "pandas": "3.1.2", "pandera": "0.37.1", "pyarrow": "26.0.1", "duckdb": "2.0.1", "distributed": "2026.11.0", "prefect": "3.9.8"}},
        "format": 1,
        "version": 1,
        "created_at": "2026-12-20T02:39:24Z",
        "summary": ["Each additional year of age is associated with 0.174 kg lower weight (95% interval -0.209 to -0.139)."],
        "methods": "We estimated the association of age with weight as the coefficient in the best linear approximation of the outcome, adjusting for 12 controls. The outcome was known for 200 patients (labeled) and unknown for 800 (unlabeled). We ran one analysis in each of 1 subgroups, with the patients of the other subgroups serving as unlabeled rows. The main estimator was ss-proj, a semi-supervised projection estimator. It removes an out-of-fold blend of Lasso and ridge regressions from the outcome and the exposure, and uses as an instrument the exposure''s least-squares residual on all controls, fitted in labeled and unlabeled patients together. This estimator is specific to the software, and its validity rests on simulation rather than proof. Lasso penalties were chosen by cross-validation. Estimates are medians over 25 random sample splits (seed 0), and standard errors include the variation between splits. Intervals are two-sided, at the 95% level. Sensitivity to unmeasured confounding is Cinelli and Hazlett''s robustness value. Analyses used sslr 0.1.0 on Python 3.11.7.",
        "report": "report.html"
    }',
    '<h1>frozen</h1>'
);

INSERT INTO results VALUES ('frozen', 1, 1, 'ss-proj', 'ss-proj', 'age', NULL, -0.174, 0.018, -0.20927935172172096, -0.138720648278279, 0.0, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, [], true, '{"penalty": 0.1}', [], NULL, 'weight');

INSERT INTO diagnostics VALUES ('frozen', 1, 'influence', 'age', NULL, 0.1, false, 'No few patients dominate.', 'weight');
