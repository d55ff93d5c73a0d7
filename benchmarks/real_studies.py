"""Chen and Zhang's two studies of real data, run from the shipped study files with labels masked."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from benchmarks.common import ACTG175, ROOT, publish, sslr_json, table
from benchmarks.sizes import sized

SUPERVISED_AND_NOT = ["sr", "ss-sr", "dfa", "ss-dfa", "dr", "ss-dr"]
# Their NHEFS table: estimate, length and RMSE on the standardised scale, for the estimators above.
PAPER_NHEFS = {
    "1/3": [(-0.2832, 0.3422, 0.1214), (-0.2770, 0.3684, 0.1146), (-0.2655, 0.3024, 0.0581),
            (-0.2692, 0.3048, 0.0562), (-0.2439, 0.2950, 0.0502), (-0.2427, 0.3056, 0.0491)],
    "1/2": [(-0.2777, 0.2920, 0.1015), (-0.2647, 0.3022, 0.0994), (-0.2746, 0.2566, 0.0466),
            (-0.2560, 0.2248, 0.0323), (-0.2541, 0.2626, 0.0442), (-0.2443, 0.2468, 0.0316)],
    "2/3": [(-0.2740, 0.2598, 0.0900), (-0.2653, 0.2624, 0.0825), (-0.2756, 0.2244, 0.0379),
            (-0.2614, 0.2046, 0.0252), (-0.2602, 0.2342, 0.0418), (-0.2455, 0.2110, 0.0225)],
}  # fmt: skip
PAPER_NHEFS_FULL = {"sr": (-0.2667, 0.2068), "dfa": (-0.2621, 0.1732), "dr": (-0.2491, 0.1696)}
COLOURS = ("#6b7684", "#14609e")


def _run(name: str, **changes: Any) -> dict[str, Any]:
    study = yaml.safe_load((ROOT / f"data/{name}.yaml").read_text())
    study |= {"data": str(ROOT / "data" / study["data"]), "estimators": ["auto", *SUPERVISED_AND_NOT]} | changes
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "study.yaml").write_text(yaml.safe_dump(study))
        return sslr_json(
            "run", f"{folder}/study.yaml", "--home", f"{folder}/home", "--direct", "--workers", sized(2, 1)
        )


def _beside(ours: list[float], paper: tuple[float, ...]) -> list[str]:
    return [f"{value:.3f}" + (f" ({paper[at]:.3f})" if paper else "") for at, value in enumerate(ours)]


def nhefs() -> Iterator[str]:
    report = _run("nhefs", masking={"keep": list(PAPER_NHEFS), "repetitions": sized(500, 2)})
    rows = []
    for row in report["masking"]:
        share = min(PAPER_NHEFS, key=lambda text: abs(int(text[0]) / int(text[2]) - row["keep"]))
        paper = dict(zip(SUPERVISED_AND_NOT, PAPER_NHEFS[share], strict=True)).get(row["estimator"], ())
        *ours, bias = (row[name] * row["standardised_scale"] for name in ("estimate", "length", "rmse", "bias"))
        rows.append([share, f"`{row['estimator']}`", *_beside(ours, paper), f"{bias:.3f}", row["failed"]])
    for row in report["results"]:
        ours = [row["standardised_estimate"], row["standardised_ci_high"] - row["standardised_ci_low"]]
        rows.append([1, f"`{row['requested']}`", *_beside(ours, PAPER_NHEFS_FULL.get(row["requested"], ())), "", "", 0])
    yield table(["r", "Estimator", "Estimate", "Length", "RMSE", "Bias", "Failed"], rows)


def actg175() -> Iterator[str]:
    if not ACTG175.exists():
        yield "Skipped: data/actg175.yaml says how to get the data."
        return
    report = _run("actg175", masking={"keep": 300, "repetitions": sized(20, 2)})
    masked = {(row["subgroup"], row["estimator"]): row for row in report["masking"]}
    intervals = {}
    for row in report["results"]:
        few = masked[row["subgroup"], row["requested"]]
        halves = (few["estimate"], few["length"] / 2), (row["estimate"], row["ci_high"] - row["estimate"])
        intervals[row["subgroup"], row["requested"]] = halves
    publish("images/actg175.svg", _figure(intervals))
    rows = [
        [f"`{name}`", *(f"{intervals[arm, name][1][0]:+.2f} ± {intervals[arm, name][1][1]:.2f}" for arm in "0123")]
        for name in ["auto", *SUPERVISED_AND_NOT]
    ]
    yield table(["All labels", *(f"Arm {arm}" for arm in "0123")], rows)
    rows = [
        [f"`{name}`", *(f"{masked[arm, name]['bias']:+.2f}, {masked[arm, name]['rmse']:.2f}" for arm in "0123")]
        for name in ["auto", *SUPERVISED_AND_NOT]
    ]
    yield "\n" + table(["300 labels: bias, RMSE", *(f"Arm {arm}" for arm in "0123")], rows)
    yield from report["warnings"]


def _figure(intervals: dict[tuple[str, str], tuple[tuple[float, float], ...]]) -> str:
    """A panel for each arm. Grey is supervised and blue semi-supervised; open marks have 300 labels."""
    reach = max(abs(centre) + half for pair in intervals.values() for centre, half in pair)
    parts = ['<rect width="900" height="350" fill="#fff"/>']
    for row, name in enumerate([*SUPERVISED_AND_NOT, "auto"]):
        parts.append(f'<text x="8" y="{54 + 36 * row}">{name}</text>')
        colour = COLOURS[name not in SUPERVISED_AND_NOT[::2]]
        for panel, arm in enumerate("0123"):
            for line, (centre, half) in enumerate(intervals[arm, name]):
                x, y, width = 165 + 205 * panel + 95 * centre / reach, 44 + 36 * row + 11 * line, 95 * half / reach
                parts.append(f'<path d="M{x - width:.1f} {y}h{2 * width:.1f}" stroke="{colour}" stroke-width="2"/>')
                fill = colour if line else "#fff"
                parts.append(f'<circle cx="{x:.1f}" cy="{y}" r="3.5" stroke="{colour}" fill="{fill}"/>')
    for panel, title in enumerate(["0: ZDV", "1: ZDV + ddI", "2: ZDV + Zal", "3: ddI"]):
        zero = 165 + 205 * panel
        parts.append(f'<text x="{zero}" y="20" text-anchor="middle" font-weight="bold">Arm {title}</text>')
        parts.append(f'<path d="M{zero} 30v255" stroke="#999" stroke-dasharray="3 3"/>')
        parts += [f'<text x="{zero + 95 * t / reach:.1f}" y="302" text-anchor="middle">{t}</text>' for t in (-2, 0, 2)]
    caption = (
        "Cells/mm³ per year of age. Open marks: 300 labels. Filled: all labels. Blue: with the other arms unlabeled."
    )
    parts.append(f'<text x="450" y="332" text-anchor="middle">{caption}</text>')
    head = '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 900 350" font-family="sans-serif" font-size="13">'
    return "\n".join([head, *parts, "</svg>\n"])
