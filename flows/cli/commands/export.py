"""`sslr export`: write the analysis table, so that a result can be checked elsewhere."""

import argparse

from flows.cli.options import add_home_option


def register(subparsers: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    """Add `sslr export` to the command line."""
    parser = subparsers.add_parser(
        "export",
        help="write a study's analysis table to a Parquet file",
        description="Write each patient's id, outcome, exposures, surrogates and controls, as the estimators get "
        "them, to a new Parquet file that only you can read.",
    )
    parser.add_argument("study", metavar="STUDY", help="the study file")
    parser.add_argument("-o", "--output", metavar="FILE", help="default: the study's name, then -analysis.parquet")
    add_home_option(parser)
    parser.set_defaults(handler=_export)


def _export(args: argparse.Namespace) -> int:
    from flows.pipeline import Pipeline
    from flows.runtime.stages import Stages
    from schemas.study.loading import load_study
    from tasks.commands.export.table import export_table, require_writable
    from tasks.environment import anchored
    from tasks.report.text import plain
    from tasks.storage.warehouse import open_home

    study, stages = load_study(anchored(args.study)), Stages()
    path = anchored(args.output or f"{study.name}-analysis.parquet")
    require_writable(path)
    with Pipeline(study, open_home(args.home), stages) as pipeline:
        datasets = pipeline.run_through("features").datasets
        roles = stages.run("export", export_table, pipeline.ingested, datasets, path)
    dataset = datasets[0]
    print(f"Wrote {dataset.patients:,} patients to {path}. It holds their ids and values, so only you can read it.")
    for role, names in roles.items():
        if names:
            columns = f"the last {len(names):,} columns" if role == "controls" else ", ".join(names)
            print(plain(f"  {role}: {columns}"))
    for warning in dataset.warnings:
        print(f"Warning: {plain(warning)}")
    return 0
