"""Prefect flows and the command line: the order of stages, and no logic."""

import os

NO_USAGE_REPORTS = {
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS": "false",
}

# Prefect reads these as it is imported, so they are set before any module here can import it.
for _name, _value in NO_USAGE_REPORTS.items():
    os.environ.setdefault(_name, _value)
