"""Made-up analyses, for testing what is published from them."""

from statistics import NormalDist

from schemas.analysis import Analysis, CohortSizes, ResultRow
from schemas.dataset import CohortStep, Dataset
from schemas.layout import Feature, Layout, Variable
from schemas.report import TABLES_BY_QUESTION, Content
from schemas.roles import KnownFor, Role
from schemas.study.estimation import AnalysisSettings
from tasks.report.content import content_of
from tasks.report.provenance import provenance_of


def number(name, role, **fields):
    return Variable(name=name, role=role, features=[Feature(name=name, binary=False)], **fields)


def layout(*exposures, outcome="weight", controls=()):
    exposures = exposures or [number("age", Role.EXPOSURE, unit="years")]
    return Layout(
        variables=[number(outcome, Role.OUTCOME, known_for=KnownFor.CHARTS, unit="kg"), *exposures, *controls]
    )


def result(estimator="ss-proj", estimate=-0.174, std_error=0.018, **fields):
    normal = NormalDist()
    margin = normal.inv_cdf(0.975) * std_error
    numbers = {"ci_low": estimate - margin, "ci_high": estimate + margin}
    numbers["p_value"] = 2 * normal.cdf(-abs(estimate) / std_error)
    names = {"estimator": estimator, "requested": estimator, "exposure": "age"}
    return ResultRow(estimate=estimate, std_error=std_error, **names | numbers | fields)


def bare(estimator, **fields):
    return ResultRow(**{"estimator": estimator, "requested": estimator, "exposure": "age"} | fields)


def steps(start, *removals):
    found = [CohortStep(description="In the file", removed=0, remaining=start)]
    for removed in removals:
        found.append(CohortStep(description="Eligible", removed=removed, remaining=found[-1].remaining - removed))
    return found


def made_up_content(name="demo", labeled=200, unlabeled=800, data="d1", dataset=None, settings=None, **analysis):
    settings = AnalysisSettings(**settings or {})
    described = {"shards": [], "labels": "", "layout": layout(), "steps": steps(labeled + unlabeled)}
    found = {"measure": "mean difference", "results": [result()]}
    found["cohort"] = CohortSizes(labeled=labeled, unlabeled=unlabeled, controls=12)
    content = content_of(
        name,
        settings,
        [Dataset(**described | (dataset or {}))],
        [Analysis(**found | analysis)],
        provenance_of(settings.model_dump(mode="json"), settings.seed, data),
    )
    # As in a report of version 0.1, the made-up rows name no outcome, and take the content's.
    dumped = content.model_dump(
        exclude={"outcomes": True} | {table: {"__all__": {"outcome"}} for table in TABLES_BY_QUESTION}
    )
    return Content.model_validate(dumped)
