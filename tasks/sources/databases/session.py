"""The databases of one run. Each is opened once, so that all its tables show the same moment."""

from contextlib import ExitStack
from typing import TYPE_CHECKING

from schemas.study.sources import Source

if TYPE_CHECKING:
    from tasks.sources.databases.database import Database


class Databases(ExitStack):
    def __init__(self) -> None:
        super().__init__()
        self._open: dict[object, Database] = {}

    def of(self, source: Source) -> "Database":
        """Return the source's database, which is opened on first use."""
        # Imported late, so that a study of files does not load SQLAlchemy.
        from tasks.sources.databases.connecting import connected

        key = (source.database, source.password_env, source.password_block)
        if key not in self._open:
            self._open[key] = self.enter_context(connected(source))
        return self._open[key]
