"""Lists versions, and says what changed between two."""

import json
from collections.abc import Sequence
from typing import Any

from schemas.analysis import ResultRow
from schemas.question import QuestionKey
from schemas.report import Report
from tasks.report import numbers
from tasks.report.questions import reported_questions
from tasks.report.text import plain, text_table

_COMPARED = {"estimator", "estimate", "std_error", "ci_low", "ci_high", "p_value", "error"}
_LISTED = {"study", "version", "created_at", "cohort", "summary", "warnings", "report"}

# A question, and an estimator as the study names it.
_ResultKey = tuple[QuestionKey, str]


def listing(reports: Sequence[Report]) -> list[dict[str, Any]]:
    """Summarise each version, for JSON."""
    return [report.model_dump(mode="json", include=_LISTED) for report in reports]


def listing_text(reports: Sequence[Report]) -> str:
    """Summarise each version in one line of a table."""
    rows = [["study", "version", "created (UTC)", "labeled", "unlabeled", "warnings", "main result"]]
    for report in reports:
        first, *others = reported_questions(report)
        counts = (report.cohort.labeled, report.cohort.unlabeled)
        main_result = f"{first.full_title}: {_result(first.main or first.rows[0])}"
        if others:
            main_result += f", and {len(others)} more"
        rows.append(
            [
                report.study,
                str(report.version),
                f"{report.created_at:%Y-%m-%d %H:%M}",
                *(numbers.count(count, report.min_count) for count in counts),
                str(len(report.warnings)),
                main_result,
            ]
        )
    return text_table(rows, left=len(rows[0]))


def comparison(before: Report, after: Report) -> dict[str, Any]:
    """Compare two versions, for JSON. `results` holds every estimator, and the other parts only what differs."""
    old, new = _results_by_key(before, after), _results_by_key(after, after)
    return {
        "study": before.study,
        "before": before.version,
        "after": after.version,
        "data": _differences(_data(before), _data(after)),
        "settings": _differences(_flat(before.provenance.settings), _flat(after.provenance.settings)),
        "software": _differences(_software(before), _software(after)),
        "results": [_paired(key, old.get(key), new.get(key)) for key in old | new],
    }


def comparison_text(before: Report, after: Report) -> str:
    """Compare two versions, for a terminal."""
    compared = comparison(before, after)
    parts = [f"{plain(before.study)}: version {before.version} against version {after.version}"]
    for section in ("data", "settings", "software"):
        lines = [plain(f"  {name}: {_change(name, **sides)}") for name, sides in compared[section].items()]
        parts.append("\n".join([f"{section.capitalize()}:{'' if lines else ' unchanged'}", *lines]))
    old, new = _results_by_key(before, after), _results_by_key(after, after)
    questions = {question for question, _ in old | new}
    rows = [["exposure", "estimator", f"version {before.version}", f"version {after.version}", "change"]]
    for key, pair in zip(old | new, compared["results"], strict=True):
        change = numbers.number(pair["change"], new[key].std_error) if key in new else ""
        question, estimator = key
        rows.append([question.title_among(questions), estimator, _result(old.get(key)), _result(new.get(key)), change])
    return "\n\n".join([*parts, text_table(rows, left=2)])


def _result(row: ResultRow | None) -> str:
    if row is None:
        return "not run"
    if row.error is not None:
        return "failed"
    if row.estimate is None:
        return f"p {numbers.p_value(row.p_value)}"
    return f"{numbers.estimate_of(row)} ({numbers.interval_of(row) or 'no interval'})"


def _results_by_key(report: Report, later: Report) -> dict[_ResultKey, ResultRow]:
    """Key the results as the later version would. A study's only outcome may have changed its name."""
    renamed = {"outcome": later.outcome} if len(report.outcomes) == len(later.outcomes) == 1 else {}
    return {(row.question.model_copy(update=renamed), row.requested): row for row in report.results}


def _paired(key: _ResultKey, old: ResultRow | None, new: ResultRow | None) -> dict[str, Any]:
    question, estimator = key
    start, end = (row.estimate if row else None for row in (old, new))
    return {
        **dict(question),
        "requested": estimator,
        "before": old and old.model_dump(include=_COMPARED),
        "after": new and new.model_dump(include=_COMPARED),
        "change": None if start is None or end is None else end - start,
    }


def _data(report: Report) -> dict[str, Any]:
    counts = {name: f"<{report.min_count}" if count is None else count for name, count in dict(report.cohort).items()}
    return {"fingerprint": report.provenance.data_fingerprint, **counts}


def _software(report: Report) -> dict[str, Any]:
    return {"fingerprint": report.provenance.code_fingerprint, **report.provenance.packages}


def _flat(settings: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for name, value in settings.items():
        flat |= _flat(value, f"{prefix}{name}.") if isinstance(value, dict) else {f"{prefix}{name}": value}
    return flat


def _differences(before: dict[str, Any], after: dict[str, Any]) -> dict[str, dict[str, Any]]:
    return {
        name: {"before": before.get(name), "after": after.get(name)}
        for name in before | after
        if before.get(name) != after.get(name)
    }


def _change(name: str, before: Any, after: Any) -> str:
    if name == "fingerprint":
        return f"{before[:12]} -> {after[:12]}"
    if isinstance(before, list) and isinstance(after, list):
        added = [_shown(item) for item in after if item not in before]
        removed = [_shown(item) for item in before if item not in after]
        changes = [f"{verb} {', '.join(items)}" for verb, items in (("added", added), ("removed", removed)) if items]
        if changes:
            return "; ".join(changes)
    return f"{_shown(before)} -> {_shown(after)}"


def _shown(value: Any) -> str:
    if value is None:
        return "not set"
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
