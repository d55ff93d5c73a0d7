import json
import pickle
import subprocess
import sys

import pytest

from schemas.study.formulas import parse_expression
from schemas.study.loading import load_study
from sslr.errors import InputError

BASE = "data: a.csv\noutcome: y\nexposure: z\n"


@pytest.fixture
def load(tmp_path):
    def load(content, name="study.yaml"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load_study(path)

    return load


@pytest.mark.parametrize(
    "saved",
    [
        BASE.encode("utf-8-sig"),
        BASE.encode("utf-16"),
        BASE.replace("\n", "\r\n"),
        BASE.replace("\n", "\r"),
        BASE.replace(": ", ":\u00a0"),
        f"# Größe\n{BASE}".encode("cp1252"),
        f"---\n{BASE}seed:\nexclude: ~\n",
    ],
)
def test_the_study_as_saved(load, saved):
    assert load(saved) == load(BASE)


def test_scalars_stay_as_written(load):
    study = load(BASE + "columns: {no: {allowed: [0389, 250.00, no, 1:30, null], min: 1e-3}}\nseed: 010\n")
    assert study.columns["no"].allowed == ["0389", "250.00", "no", "1:30", "null"]
    assert (study.columns["no"].min, study.seed) == (0.001, 10)


def test_paths_are_beside_the_study_and_not_in_what_reports_record(load, tmp_path):
    study = load(BASE + "storage: s3://key:secret@bucket\n", "here/My study (2).yaml")
    assert (study.name, study.data.path) == ("My-study-2", str(tmp_path / "here" / "a.csv"))
    moved = load(BASE.replace("a.csv", str(tmp_path / "a.csv")) + "storage: shards\n", "there/My study (2).yaml")
    assert moved.storage == str(tmp_path / "there" / "shards")
    assert study.resolved() == moved.resolved()
    assert study.resolved()["repeats"] == study.repeats
    assert not any(text in json.dumps(study.resolved()) for text in ("secret", str(tmp_path)))
    assert pickle.loads(pickle.dumps(study)) == study


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        (BASE + "exlude: [a]", "exlude: unknown key. Did you mean 'exclude'?"),
        (BASE + "columns: {a: {mising: 9}}", "columns.a.mising: unknown key. Did you mean 'missing'?"),
        (BASE + "derived: {a: {events: e, code: 1, take: last}}", "derived.a.code: unknown key. Did you mean 'codes'?"),
        ("tables: {patient: a.csv}\noutcome: y\nexposure: z", "Did you mean 'patients'?"),
        (BASE + "estimators: [ss-srr]", "Did you mean 'ss-sr'?"),
        (BASE + "outcome: w", "line 4: the key 'outcome' appears twice"),
        (BASE + "name: ../up", "name: use up to 100"),
        (BASE + "derived:\n  bmi:\n", "line 5: 'bmi' under `derived` has no value"),
        (BASE + "id: z", "must be different columns"),
        (BASE + "tables: {patients: a.csv}", "either `data`"),
        (BASE + "cohort: [a >]", "cannot read the formula"),
        (BASE + "terms: {degree: 2}", "exactly one of"),
        (BASE + "exclude: [a\nseed: 1", "not valid YAML"),
        (BASE + "exclude: &a [*a]", "too deeply"),
        (BASE.replace("a.csv", "https://localhost/a.csv?token=x"), "cannot hold a password or a query"),
        (BASE.replace(": y", ": Größe").encode("cp1252"), "line 2: this text is not UTF-8"),
        ("tables: {patients: a.csv, labels: b.csv}\noutcome: y\nexposure: z", "`id` is needed"),
        ("tables: {omop: cdm}\noutcome: y\nexposure: z", "`index_date` is needed"),
        ("data: a.csv", "outcome: this key is required"),
        ("id,y\n1,2", "is not a study"),
        ("", "is empty"),
    ],
)
def test_invalid_studies(load, content, complaint):
    with pytest.raises(InputError) as caught:
        load(content)
    assert complaint in str(caught.value)


@pytest.mark.parametrize(
    "formula",
    [
        "__import__('os')",
        "a[0]",
        "(1).real",
        "a; DROP TABLE b",
        "a if b else c",
        "[1, 2]",
        "a in b",
        "log(a, b)",
        "-" * 500 + "a",
        "(a)(b)",
        "",
    ],
)
def test_formulas_are_arithmetic_only(formula):
    with pytest.raises(InputError):
        parse_expression(formula)


def test_importing_the_study_and_the_shard_reader_is_light():
    modules = "schemas.study.loading, tasks.storage.shards.reading"
    program = f"import sys, {modules}; print({{'pandas', 'duckdb', 'pyarrow'}} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "set()"
