"""The Medical Event Data Standard: one long table under data/, and code names under metadata/."""

from pathlib import Path

from schemas.study.sources import EventTable, Source
from schemas.study.variables import EventVariable
from sslr.errors import InputError
from tasks.sources.catalog import Catalog, Vocabulary

EVENTS = "meds"
BIRTH_CODE = "MEDS_BIRTH"


def apply_meds(catalog: Catalog, dataset: Source, index_date: str) -> None:
    root = Path(dataset.path)
    if not (root / "data").is_dir():
        raise InputError(f"{root} has no `data` folder, so it is not a MEDS dataset.")
    data = dataset.model_copy(update={"path": str(root / "data"), "id": "subject_id"})
    catalog.preset = "meds"
    catalog.id = catalog.id or "subject_id"
    if not catalog.patients:
        catalog.patients["subjects"] = data
        catalog.patients_from_events = True
    catalog.events[EVENTS] = EventTable(
        **data.model_dump(), date="time", code="code", value="numeric_value", exclude_codes=[BIRTH_CODE]
    )
    catalog.optional = {"numeric_value"}
    catalog.static_events.add(EVENTS)
    catalog.derived["birth_date"] = EventVariable(events=EVENTS, codes=[BIRTH_CODE], take="first_date")
    catalog.derived["age"] = f"(`{index_date}` - birth_date) / 365.25"
    catalog.on_request.add("birth_date")
    catalog.timeless.add("birth_date")
    if (codes := root / "metadata" / "codes.parquet").exists():
        catalog.vocabulary = Vocabulary(Source(path=str(codes)), "code", "description")
