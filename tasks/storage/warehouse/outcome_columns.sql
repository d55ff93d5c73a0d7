-- A study may have several outcomes. The column is not called `outcome`, since `versions` has one of that name, and
-- queries that join the tables would become ambiguous.
ALTER TABLE results ADD COLUMN outcome_name VARCHAR;
ALTER TABLE diagnostics ADD COLUMN outcome_name VARCHAR;

UPDATE results SET outcome_name = versions.outcome FROM versions
WHERE versions.study = results.study AND versions.version = results.version;
UPDATE diagnostics SET outcome_name = versions.outcome FROM versions
WHERE versions.study = diagnostics.study AND versions.version = diagnostics.version;

CREATE OR REPLACE VIEW latest_results AS
SELECT * FROM results QUALIFY version = max(version) OVER (PARTITION BY study);
