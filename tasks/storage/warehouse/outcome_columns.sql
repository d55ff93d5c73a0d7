-- A study may have several outcomes. `versions` names the first, which in format 1 was the only one.
ALTER TABLE results ADD COLUMN outcome VARCHAR;
ALTER TABLE diagnostics ADD COLUMN outcome VARCHAR;

UPDATE results SET outcome = versions.outcome FROM versions
WHERE versions.study = results.study AND versions.version = results.version;
UPDATE diagnostics SET outcome = versions.outcome FROM versions
WHERE versions.study = diagnostics.study AND versions.version = diagnostics.version;

CREATE OR REPLACE VIEW latest_results AS
SELECT * FROM results QUALIFY version = max(version) OVER (PARTITION BY study);
