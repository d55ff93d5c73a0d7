"""From the study file to a dataset: ingest, validation and features. `stages` is the way in."""
