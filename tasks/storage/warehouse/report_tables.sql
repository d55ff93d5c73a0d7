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
    message VARCHAR NOT NULL
);

CREATE VIEW latest_results AS
SELECT * FROM results QUALIFY version = max(version) OVER (PARTITION BY study);
