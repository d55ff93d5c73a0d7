"""The codes of a derived column: those in the study, and those of a CSV code list or an ATLAS concept set."""

import json
import tempfile
from pathlib import Path
from typing import Any

from schemas.findings import Findings
from schemas.names import fold
from schemas.study.sources import CodeList
from schemas.study.variables import EventVariable
from sslr.errors import InputError
from tasks.sources.catalog import Member
from tasks.sources.readers.locations import located

# The likeliest first: an OMOP export has both a concept's id and its code.
_CODE_COLUMNS = ("concept_id", "conceptid", "id", "code", "codes", "concept_code")
_EXCLUDED = ("exclude", "excluded", "isexcluded", "is_excluded")
_DESCENDANTS = ("descendants", "includedescendants", "include_descendants")
_ANSWERS = {
    **dict.fromkeys(["true", "t", "yes", "y", "1", "x"], True),
    **dict.fromkeys(["false", "f", "no", "n", "0", ""], False),
}


def members_of(variable: EventVariable, has_source_codes: bool) -> list[Member]:
    """Return the variable's concept set: its `codes`, its `exclude_codes` and the entries of its `code_list`."""
    members = [Member(code, variable.descendants) for code in variable.codes]
    members += [Member(code, variable.descendants, is_excluded=True) for code in variable.exclude_codes]
    if (source := variable.code_list) is None:
        return members
    if source.database or source.where or source.one_row or source.lookups:
        raise InputError("A `code_list` must be a plain file. Export it as CSV.")
    is_json = source.path.lower().endswith(".json")
    listed = (
        _from_atlas(located(source.path), has_source_codes) if is_json else _from_table(source, variable.descendants)
    )
    if all(member.is_excluded for member in members + listed):
        raise InputError(f"{Path(source.path).name} lists no code that is not excluded. Export it again.")
    return members + listed


def _from_atlas(path: Path, has_source_codes: bool) -> list[Member]:
    try:
        content = json.loads(path.read_bytes())
        items = content if isinstance(content, list) else content.get("expression", content)["items"]
        members = list(map(_atlas_member, items))
    except OSError as error:
        raise InputError(f"Cannot read the code list {path}: {error.strerror}.") from None
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        members = None
    if members is None:
        raise InputError(f"{path.name} is no concept set. In ATLAS, copy it from the set's Export tab as JSON.")
    # Concepts that map to the set are source concepts, which the standard columns never hold.
    if has_source_codes and any(item.get("includeMapped") for item in items):
        raise InputError(f"{path.name} includes mapped concepts, which sslr does not look up. List them in the set.")
    return members


def _atlas_member(item: Any) -> Member:
    concept = {key.lower().replace("_", ""): value for key, value in item["concept"].items()}

    def is_set(flag: str) -> bool:
        return _ANSWERS[str(item.get(flag) or False).lower()]

    code = str(int(concept["conceptid"]))
    return Member(code, with_descendants=is_set("includeDescendants"), is_excluded=is_set("isExcluded"))


def _from_table(source: CodeList, descendants: bool) -> list[Member]:
    from tasks.sources.parsing.text import as_text
    from tasks.sources.readers.opening import open_parts

    findings = Findings()
    members = []
    wanted = [fold(source.column)] if source.column else _CODE_COLUMNS
    with tempfile.TemporaryDirectory() as scratch:
        for part in open_parts(source, frozenset(wanted), Path(scratch), findings):
            names = [fold(name) for name in part.names]
            positions = {spelling: at for at, name in enumerate(names) for spelling in (name.replace(" ", "_"), name)}
            # A column `id` beside `code` only numbers the rows.
            id_is_a_counter = "code" in positions and not source.column
            found = [name for name in wanted if name in positions and not (name == "id" and id_is_a_counter)]
            if not found:
                raise InputError(
                    f"{part.label} has no column of codes. Name it `code`, or give `code_list` its `column`."
                )
            flags = [
                next((positions[name] for name in each if name in positions), None)
                for each in (_DESCENDANTS, _EXCLUDED)
            ]
            code_position = positions[found[0]]
            _, read = part.by_column(sorted({code_position, *(at for at in flags if at is not None)}))
            codes = as_text(read(code_position)).to_pylist()
            marks = [[""] * len(codes) if at is None else as_text(read(at)).fill_null("").to_pylist() for at in flags]
            if not {fold(mark) for column in marks for mark in column} <= _ANSWERS.keys():
                raise InputError(f"In {part.label}, the columns of exclusions and descendants must say true or false.")
            members += [
                Member(code, _ANSWERS[fold(below)] if below else descendants, _ANSWERS[fold(excluded)])
                for code, below, excluded in zip(codes, *marks, strict=True)
                if code
            ]
    findings.raise_problems({})
    return members
