"""Ten million events from PostgreSQL, against the server's own COPY of them to a file."""

import io
import tempfile
from collections.abc import Iterator
from contextlib import closing
from functools import partial
from pathlib import Path

import psycopg2
import pyarrow.csv
import pyarrow.parquet as pq
import yaml

from benchmarks.common import ratio_line, require, timed
from benchmarks.postgres_server import Server, postgres_server
from benchmarks.scale_data import write_events
from benchmarks.watched import watch

PATIENTS, EVENTS_EACH = 200_000, 50


def _load(server: Server, events: Path) -> None:
    server.execute("CREATE UNLOGGED TABLE events (id bigint, date date, code text)")
    with closing(psycopg2.connect(server.url())) as connection, connection:
        for batch in pq.ParquetFile(events).iter_batches(1_000_000):
            pyarrow.csv.write_csv(batch, text := io.BytesIO())
            text.seek(0)
            connection.cursor().copy_expert("COPY events FROM STDIN (FORMAT csv, HEADER)", text)
    server.execute("VACUUM ANALYZE events")


def postgres() -> Iterator[str]:
    with tempfile.TemporaryDirectory() as folder, postgres_server() as server:
        path = write_events(Path(folder), PATIENTS, 500, codes=100, events_per_patient=EVENTS_EACH)[0]
        _load(server, Path(folder, "events.parquet"))
        study = yaml.safe_load(path.read_text()) | {"estimators": ["auto"]}
        path.write_text(yaml.safe_dump(study))
        from_file = watch(path, "--direct")
        events = study["tables"]["events"]["events"]
        del events["path"]
        events |= {"database": server.url(), "table": "events"}
        path.write_text(yaml.safe_dump(study))
        copy = timed(partial(server.execute, f"COPY events TO '{server.folder}/events.csv' (FORMAT csv)"), 3)[0]
        run = watch(path, "--direct")
    require(run.report["results"] == from_file.report["results"], "the database and the file")
    read, ingest = (run.report["timings"][stage] for stage in ("fingerprint", "ingest"))
    yield ratio_line("Reading 10 million events", read, "COPY to a file", copy, "at most 3×")
    yield ratio_line("Reading and ingesting them", read + ingest, "COPY to a file", copy, "at most 3×")
    yield f"The whole run: {run.seconds:.0f} s, {run.gigabytes:.2f} GB; from Parquet: {from_file.seconds:.0f} s"
