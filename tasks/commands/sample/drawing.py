"""Draws a queue, or makes the study's own queue longer."""

import zlib
from dataclasses import dataclass, replace

import numpy as np

from schemas.cohort import LabeledCohort
from schemas.dataset import Dataset
from schemas.study.model import Study
from sslr.arrays import Floats, Keys
from sslr.data.queue import draw_queue
from sslr.errors import InputError
from tasks.commands.sample.worth import Leverage, leverages, queue_sizes
from tasks.sources.handles import Ingested
from tasks.sources.queue_codes import Entry, cohort_digest, decode
from tasks.storage.duckdb_session import connect
from tasks.storage.labels import Roster, load_roster
from tasks.storage.population import Population
from tasks.storage.records import DATABASE, Manifest, RecordsReader


@dataclass(frozen=True, repr=False)
class Drawn:
    entries: list[Entry]
    """The earlier labels, then the queue in its order."""
    outcomes: dict[str, float]
    """The labels so far, by id."""
    is_extension: bool


def draw(
    study: Study, ingested: Ingested, dataset: Dataset, cohort: LabeledCohort, population: Population, charts: int
) -> Drawn:
    """`charts` counts those already reviewed from a queue, and no other labels."""
    roster = load_roster(dataset)
    found = list(leverages(study, dataset, cohort, population, roster.keys))
    patients = _Patients(ingested, roster.keys)
    old = patients.old_queue()
    is_labeled = ~np.isnan(roster.outcome)
    labeled_ids = patients.ids(np.flatnonzero(is_labeled))

    def queue_after(earlier: dict[int, Entry], length: int) -> list[Entry]:
        teachers = roster.keys[sorted(member for member in earlier if is_labeled[member])]
        sizes = queue_sizes([_taught_by(each, teachers) for each in found], study, dataset, population, roster.keys)
        return _entries(study.seed, roster.keys, sizes, earlier, length, patients)

    drawn = None
    if old:
        if charts < (longest := max(entry.position for entry, _ in old)):
            raise InputError(
                f"The study's queue has {longest:,} charts already. --charts is the new total, so give more."
            )
        earlier = {member: entry for entry, member in old if entry.earlier_chance > 0 and member >= 0}
        drawn = queue_after(earlier, charts)
        if not _starts_with(drawn, [entry for entry, _ in old]):
            drawn = None
    entries = drawn or queue_after(_as_earlier(study, roster, labeled_ids, old), charts)
    return Drawn(entries, dict(zip(labeled_ids, roster.outcome[is_labeled].tolist(), strict=True)), drawn is not None)


def _taught_by(leverage: Leverage, keys: Keys) -> Leverage:
    cohort = leverage.question.cohort
    return replace(leverage, question=replace(leverage.question, cohort=cohort.take(np.isin(cohort.rows.keys, keys))))


def _entries(
    seed: int, keys: Keys, sizes: Floats, earlier: dict[int, Entry], length: int, patients: "_Patients"
) -> list[Entry]:
    others = np.setdiff1d(np.arange(len(keys)), list(earlier))
    reviewed = sum(entry.position > 0 for entry in earlier.values())
    # Who is left after an earlier queue had high numbers then, so a new queue needs new ones.
    salt = cohort_digest(keys[sorted(earlier)])
    first, queue = draw_queue(keys[others], sizes[others], length - reviewed, seed, salt)
    cohort = len(keys), cohort_digest(keys)
    name = zlib.crc32(f"{seed} {salt} {cohort} {others[first[:1]]}".encode())
    rows = zip(queue.sizes, queue.priorities, queue.following, patients.ids(others[first]), strict=True)
    kept = [replace(entry, size=sizes[member], queue=name) for member, entry in earlier.items()]
    return [
        *sorted(kept, key=lambda entry: (entry.position, entry.id)),
        *(Entry(reviewed + at, *row[:3], 0.0, *cohort, name, row[3]) for at, row in enumerate(rows, 1)),
    ]


def _starts_with(drawn: list[Entry], old: list[Entry]) -> bool:
    """Whether the records and the seed still give the old queue."""
    by_id = {entry.id: entry for entry in drawn}
    return all(
        (new := by_id.get(entry.id))
        and (new.position, new.queue) == (entry.position, entry.queue)
        and np.isclose(new.size, entry.size, rtol=1e-4)
        for entry in old
    )


def _as_earlier(study: Study, roster: Roster, ids: list[str], old: list[tuple[Entry, int]]) -> dict[int, Entry]:
    """Today's labels, with the chances that they have today."""
    members = np.flatnonzero(~np.isnan(roster.outcome))
    if roster.sampling is not None:
        chances = roster.sampling.probability[members]
    else:
        # The default is no statement: labels that were simply at hand must not stand for anyone else.
        chances = np.full(
            len(members), len(members) / len(roster.keys) if "sampling" in study.model_fields_set else 1.0
        )
    fresh = Entry(0, 0.0, 0.0, 0.0, 1.0, len(roster.keys), cohort_digest(roster.keys), 0, "")
    before = {member: entry for entry, member in old}
    reviewed = sorted(
        (before[member].position, member) for member in members.tolist() if member in before and before[member].position
    )
    positions = {member: position for position, (_, member) in enumerate(reviewed, 1)}
    return {
        member: replace(before.get(member, fresh), position=positions.get(member, 0), earlier_chance=chance, id=id_)
        for member, chance, id_ in zip(members.tolist(), chances.tolist(), ids, strict=True)
    }


class _Patients:
    """Between the cohort's members, in the order of their keys, and the ingested records."""

    def __init__(self, ingested: Ingested, keys: Keys) -> None:
        self._ingested = ingested
        with connect(ingested.scratch, records=ingested.records / DATABASE) as connection:
            reader = RecordsReader(ingested.records, connection, "records")
            assert reader.manifest.keys is not None
            self._count = reader.manifest.patients
            self._of_member = np.searchsorted(reader.get(reader.manifest.keys), keys)

    def ids(self, members: np.ndarray) -> list[str]:
        query = "SELECT patient, written FROM records.patient_ids WHERE patient IN (SELECT unnest(?::INTEGER[]))"
        patients = self._of_member[members].tolist()
        with connect(self._ingested.scratch, records=self._ingested.records / DATABASE) as connection:
            written = dict(connection.execute(query, [patients]).fetchall())
        return [written[patient] for patient in patients]

    def old_queue(self) -> list[tuple[Entry, int]]:
        """Each row of the study's queue with its member, or -1."""
        member_of = np.full(self._count + 1, -1)
        member_of[self._of_member] = np.arange(len(self._of_member))
        rows = Manifest.load(self._ingested.labels).queue if self._ingested.labels else []
        return [(entry, int(member_of[patient])) for code, patient in rows if (entry := decode(code))]
