"""Who reads and converts the records, and where they put them."""

import logging
from dataclasses import dataclass
from functools import partial

from schemas.findings import Findings
from tasks.cluster.executor import Executor, InProcess
from tasks.cluster.mapping import results_of
from tasks.sources.readers.part import Part, Spooled
from tasks.storage.workspace import Workspace

log = logging.getLogger("sslr")


@dataclass(frozen=True)
class Crew:
    executor: Executor
    workspace: Workspace

    @staticmethod
    def able_to_use(workspace: Workspace, executor: Executor) -> "Crew":
        """Take the workers if all can write to the workspace, and else this process."""
        if executor.works_everywhere(workspace.try_out):
            return Crew(executor, workspace)
        log.warning(
            "Some Dask workers cannot write to the home or the study's `storage`, so the records are prepared on "
            "this machine. To spread that work, set `storage` to a path or URL that they can write to."
        )
        return Crew(InProcess(), workspace)

    def reader_of(self, parts: list[Part]) -> Executor:
        """Choose who opens these files: the workers if they see the same ones, and else this process."""
        if self.executor.is_in_process or not parts:
            return self.executor
        if not all(part.is_portable for part in parts):
            return InProcess()
        # Each task checks its own files again, so two stand for all here.
        ends = [part.reporting_to(Findings()) for part in (parts[0], parts[-1])]
        if self.executor.works_everywhere(partial(_require_same_files, ends)):
            return self.executor
        log.info("The workers cannot read %s, so this machine reads it for them.", parts[0].label)
        return InProcess()

    def by_columns(self, parts: list[Part], positions: list[list[int]]) -> list[Part]:
        """Return parts from which any worker can take one of these columns, copying them where that is needed."""
        columnar = [part for part in parts if part.is_columnar]
        in_place = columnar if self.reader_of(columnar) is self.executor else []
        copied = [at for at, part in enumerate(parts) if part not in in_place]
        calls = [
            (parts[at].reporting_to(Findings()), positions[at], self.workspace, self.workspace.passing_name())
            for at in copied
        ]
        reader = self.reader_of([parts[at] for at in copied]) if len(in_place) == len(columnar) else InProcess()
        found = list(parts)
        for at, spooled in zip(copied, results_of(reader, spool_columns, calls), strict=True):
            parts[at].request.findings.add_partition(spooled.request.findings)
            found[at] = spooled.reporting_to(parts[at].request.findings)
        return found


def spool_columns(part: Part, positions: list[int], workspace: Workspace, name: str) -> Part:
    """Read a file once, and keep these columns in the workspace."""
    part.require_same_file()
    return Spooled(part, positions, workspace, name)


def _require_same_files(parts: list[Part]) -> None:
    for part in parts:
        part.require_same_file()
