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
