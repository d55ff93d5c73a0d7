"""What users write: the study file, key by key."""
