"""The Medical Event Data Standard: one long table under data/, and code names under metadata/."""

from pathlib import Path

from schemas.sources import EventTable, Source
from schemas.variables import EventVariable
from sslr.errors import InputError
from tasks.data.layout import Layout, Vocabulary

EVENTS = "meds"
BIRTH_CODE = "MEDS_BIRTH"


def apply_meds(layout: Layout, dataset: Source, index_date: str) -> None:
    root = Path(dataset.path)
    if not (root / "data").is_dir():
        raise InputError(f"{root} has no `data` folder, so it is not a MEDS dataset.")
    data = dataset.model_copy(update={"path": str(root / "data"), "id": "subject_id"})
    layout.preset = "meds"
    layout.id = layout.id or "subject_id"
    if not layout.patients:
        layout.patients["subjects"] = data
        layout.patients_from_events = True
    layout.events[EVENTS] = EventTable(
        **data.model_dump(), date="time", code="code", value="numeric_value", exclude_codes=[BIRTH_CODE]
    )
    layout.optional = {"numeric_value"}
    layout.static_events.add(EVENTS)
    layout.derived["birth_date"] = EventVariable(events=EVENTS, codes=[BIRTH_CODE], take="first_date")
    layout.derived["age"] = f"(`{index_date}` - birth_date) / 365.25"
    layout.on_request.add("birth_date")
    layout.timeless.add("birth_date")
    if (codes := root / "metadata" / "codes.parquet").exists():
        layout.vocabulary = Vocabulary(Source(path=str(codes)), "code", "description")
