"""From an estimate to an interval: results, clusters and multiplicity."""
