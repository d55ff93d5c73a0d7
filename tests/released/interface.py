"""Describes the public interface as flat `name: how it is used` pairs.

At a release, `python -m tests.released.interface > tests/released/COMMIT/interface.json` freezes it.
"""

import argparse
import dataclasses
import inspect
import json
import tempfile
from importlib import import_module
from pathlib import Path

import duckdb
import yaml

import sslr
from flows.cli.entry import build_parser
from schemas.plan import Plan
from schemas.report import Report
from schemas.simulation import SimulationReport
from schemas.study.model import Study
from tasks.storage.warehouse import open_home

ROOT = Path(__file__).parents[2]
REQUIRED = "required"


def parameters(prefix, function):
    for position, (name, parameter) in enumerate(inspect.signature(function).parameters.items()):
        yield f"{prefix}({name})", REQUIRED if parameter.default is parameter.empty else repr(parameter.default)
        if parameter.kind is not parameter.KEYWORD_ONLY:
            yield f"{prefix}({name}) position", position


def library():
    yield from ((f"sslr.{name}", "exported") for name in sslr.__all__)
    yield from parameters("sslr.fit", sslr.fit)
    yield from parameters("sslr.Result.conf_int", sslr.Result.conf_int)
    names = [*(field.name for field in dataclasses.fields(sslr.Result)), *vars(sslr.Result)]
    yield from ((f"sslr.Result.{name}", "attribute") for name in names if not name.startswith("_"))
    yield from ((f"sslr.METHODS[{name}]", "estimator") for name in sslr.METHODS)


def commands(parser):
    positions = [action for action in parser._actions if not action.option_strings]
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for subparser in action.choices.values():
                yield from commands(subparser)
            continue
        for flag in action.option_strings or [f"argument {positions.index(action) + 1}"]:
            yield f"{parser.prog} {flag}", REQUIRED if action.required else repr(action.default)
            yield f"{parser.prog} {flag} values", str(action.nargs)
            yield from ((f"{parser.prog} {flag} {choice}", "choice") for choice in action.choices or [])


def flows():
    for deployment in yaml.safe_load((ROOT / "prefect.yaml").read_text())["deployments"]:
        path = deployment["entrypoint"]
        module, name = path.rsplit(".", 1)
        flow = getattr(import_module(module), name)
        yield f"deployment {flow.name}/{deployment['name']}", path
        yield from parameters(path, flow.fn)


def fields(prefix, schema, definitions, is_input, seen=()):
    """Every path through a JSON schema. Input has defaults, and choices that must stay."""
    if reference := schema.get("$ref"):
        if reference not in seen:
            yield from fields(prefix, definitions[reference.split("/")[-1]], definitions, is_input, (*seen, reference))
        return
    for name, inner in schema.get("properties", {}).items():
        use = REQUIRED if name in schema.get("required", ()) else json.dumps(inner.get("default"))
        yield f"{prefix}.{name}", use if is_input else "field"
        yield from fields(f"{prefix}.{name}", inner, definitions, is_input, seen)
    yield from ((f"{prefix} = {choice}", "choice") for choice in schema.get("enum", ()))
    nested = [
        schema.get("items"),
        schema.get("additionalProperties"),
        *schema.get("anyOf", ()),
        *schema.get("oneOf", ()),
    ]
    for inner in nested:
        if isinstance(inner, dict):
            yield from fields(prefix, inner, definitions, is_input, seen)


def documents():
    for prefix, model in {"study": Study, "report": Report, "simulation": SimulationReport, "plan": Plan}.items():
        schema = model.model_json_schema()
        yield from fields(prefix, schema, schema["$defs"], is_input=model is Study)


def sql():
    with tempfile.TemporaryDirectory() as folder, duckdb.connect(open_home(folder).warehouse, read_only=True) as db:
        found = db.execute("SELECT table_name, column_name, data_type FROM information_schema.columns").fetchall()
    yield from ((f"SQL {table}.{column}", kind) for table, column, kind in found)


def describe():
    return dict(
        sorted([*library(), *commands(build_parser()), *flows(), *documents(), *sql()], key=lambda pair: pair[0])
    )


if __name__ == "__main__":
    print(json.dumps(describe(), indent=0, ensure_ascii=False))
