from pathlib import Path

import duckdb
import pytest

from sslr.errors import InputError
from tasks.report.versions import fetch_version, store_version
from tasks.storage.warehouse import formats, open_home, reading
from tests.harness.content import made_up_content
from tests.harness.studies import sslr, write_study

FROZEN = sorted(Path(__file__).parent.glob("format_*.sql"))


def build_home(root, script=FROZEN[0], then=""):
    root.mkdir(exist_ok=True)
    with duckdb.connect(root / "warehouse.duckdb") as db:
        db.execute(script.read_text() + then)
    return root


def query(root, statement):
    with duckdb.connect(root / "warehouse.duckdb", read_only=True) as db:
        return db.execute(statement).fetchall()


def snapshot(root):
    return {
        path: (path.stat().st_mode, path.stat().st_mtime_ns, path.is_file() and path.read_bytes())
        for path in (root, *root.rglob("*"))
    }


def test_every_format_is_frozen():
    assert len(FROZEN) == len(formats.MIGRATIONS)


@pytest.mark.parametrize("script", FROZEN, ids=lambda script: script.stem)
def test_an_old_home_opens_keeps_its_versions_and_takes_new_ones(tmp_path, script):
    home = open_home(build_home(tmp_path / "old", script))
    old = fetch_version(home, "frozen")
    assert (old.version, old.results[0].estimate, old.cohort.labeled) == (1, -0.174, 200)
    assert Path(old.report).read_text() == "<h1>frozen</h1>"
    new, _ = store_version(home, made_up_content("frozen", data="later"))
    assert new.version == 2 and "Version 1, ss-proj: -0.174" in Path(new.report).read_text()

    assert query(home.root, "SELECT outcome_name FROM results UNION SELECT outcome_name FROM diagnostics") == [
        ("weight",)
    ]
    for table in ("results", "latest_results", "diagnostics"):
        assert query(home.root, f"SELECT outcome FROM {table} JOIN versions USING (study, version)")[0] == ("weight",)
    definitions = "SELECT sql FROM duckdb_tables UNION ALL SELECT sql FROM duckdb_views ORDER BY sql"
    assert query(home.root, definitions) == query(open_home(tmp_path / "new").root, definitions)


def test_later_formats_are_applied_in_order_and_once(tmp_path, monkeypatch):
    later = ("ALTER TABLE results ADD COLUMN note VARCHAR", "UPDATE results SET note = concat(note, 'migrated')")
    monkeypatch.setattr(formats, "MIGRATIONS", (*formats.MIGRATIONS, *later))
    open_home(build_home(tmp_path))
    with reading(open_home(tmp_path)) as db:
        assert db.execute("SELECT estimate, note FROM results").fetchall() == [(-0.174, "migrated")]
    assert query(tmp_path, "FROM warehouse_format") == [(len(formats.MIGRATIONS),)]


def test_a_failed_migration_changes_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(formats, "MIGRATIONS", (*formats.MIGRATIONS, "DELETE FROM results", "DROP TABLE absent"))
    with pytest.raises(duckdb.CatalogException):
        open_home(build_home(tmp_path))
    assert query(tmp_path, "SELECT count(*), (FROM warehouse_format) FROM results") == [(1, 1)]


@pytest.mark.parametrize("command", [["run", "--direct"], ["run"], ["serve"]])
def test_a_newer_home_is_refused_untouched(tmp_path, command):
    root = build_home(tmp_path / "home", then="UPDATE warehouse_format SET version = 999")
    before = snapshot(root)
    finished = sslr(*command, write_study(tmp_path), "--home", root)
    assert finished.status == 2 and "written by a newer sslr (format 999" in finished.stderr
    assert snapshot(root) == before


def test_a_file_that_is_something_else_is_refused_untouched(tmp_path):
    duckdb.connect(tmp_path / "warehouse.duckdb").close()
    with pytest.raises(InputError, match="not a warehouse of sslr"):
        open_home(tmp_path)
    (tmp_path / "warehouse.duckdb").write_bytes(b"not a database" * 1000)
    before = snapshot(tmp_path)
    with pytest.raises(InputError, match="not a readable warehouse"):
        open_home(tmp_path)
    assert snapshot(tmp_path) == before
