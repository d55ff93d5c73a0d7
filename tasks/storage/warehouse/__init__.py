"""The DuckDB file that holds every version. It is open only for the length of one brief transaction."""

from tasks.storage.warehouse.access import open_home, reading, writing

__all__ = ["open_home", "reading", "writing"]
