"""A methods paragraph with the run's real settings, for a manuscript."""

from collections.abc import Callable

from schemas.analysis import ResultRow
from schemas.notices import joined
from schemas.report import Content
from schemas.roles import KnownFor
from schemas.study.estimation import loosely_stopped
from tasks.report import numbers
from tasks.report.curves import follow_up_methods
from tasks.report.formula_words import COMPUTED
from tasks.report.learned import how_learned
from tasks.report.questions import reported_questions
from tasks.report.review import how_labeled
from tasks.report.reviewers import agreement_sentences, team_sentences
from tasks.report.summary import outcome_in_words

_PAPER = "Chen and Zhang"
_PROJECTION = (
    "a semi-supervised projection estimator. It removes an out-of-fold blend of Lasso and ridge regressions from "
    "the outcome and the exposure, and uses as an instrument the exposure's {residual}, "
    "fitted in labeled and unlabeled patients together. This estimator is specific to the software, and its "
    "validity rests on simulation rather than proof"
)
_MOST_NAMED = 25
_PROJECTIONS = ("ss-proj", "ss-proj-ridge", "ss-proj-sparse", "ss-assisted")
_DESCRIPTIONS = {
    "ss-proj": _PROJECTION.format(residual="least-squares residual on all controls"),
    "ss-proj-ridge": _PROJECTION.format(
        residual="ridge residual on all controls, made orthogonal to its own best prediction"
    ),
    "ss-proj-sparse": _PROJECTION.format(residual="least-squares residual on the controls that a Lasso selects"),
    "ss-assisted": (
        "a semi-supervised two-phase estimator. It uses as an instrument the exposure's residual on "
        "the controls, fitted in all patients, and weights each labeled patient by the inverse of the chance of "
        "review. Out-of-fold predictions from the controls and any surrogates reduce its variance, and need not be "
        "right. This estimator is specific to the software, and the coverage of its interval rests on simulation"
    ),
    "ss-reviewed": (
        "a semi-supervised two-phase estimator of least squares in the whole cohort. It predicts the reviewed "
        "variables from the records by out-of-fold ridge regression, and corrects their cross-products, after "
        "removal of the other controls, with the charts and with pairs of charts, weighted by the inverse of their "
        "chance of review. The predictions need not be right. This estimator is specific to the software, and the "
        "coverage of its interval rests on simulation"
    ),
    "ss-sr": f"the semi-supervised sparsity-robust estimator of {_PAPER}",
    "ss-sr-modified": f"the modified semi-supervised sparsity-robust estimator of {_PAPER}",
    "ss-dfa": f"the semi-supervised degrees-of-freedom-adjusted estimator of {_PAPER}",
    "ss-dr": f"the semi-supervised doubly robust estimator of {_PAPER}",
    "sr": "the sparsity-robust estimator, on labeled patients only",
    "dfa": "the degrees-of-freedom-adjusted debiased Lasso of Bellec and Zhang, on labeled patients only",
    "dr": "the cross-fitted doubly robust estimator, on labeled patients only",
    "jm": "the debiased Lasso of Javanmard and Montanari, on labeled patients only",
}


def methods_paragraph(content: Content) -> str:
    """Describe what was estimated, by which estimators, and how the intervals were made."""
    sentences = [*_target(content), *_for_each(content.by_outcome(), _main_estimators), *_tuning_and_splits(content)]
    sentences += [*_inference(content), *_other_estimators(content)]
    packages = content.provenance.packages
    sentences.append(f"Analyses used sslr {packages['sslr']} on Python {packages['python']}.")
    return " ".join(sentences)


def _target(content: Content) -> list[str]:
    outcomes = content.by_outcome()
    exposures = joined(
        content.label(exposure.name)
        if exposure.level is None
        else f"{content.label(exposure.source)} (against “{exposure.reference}”)"
        for exposure in content.exposures
    )
    scale = ""
    if any(own.measure == "risk difference" for own in outcomes):
        scale = f", which for {'this' if len(outcomes) == 1 else 'a'} binary outcome is a risk difference"
    sentences = [
        f"We estimated the association of {exposures} with {joined(map(outcome_in_words, outcomes))} as the "
        f"coefficient in the best linear approximation of the outcome{scale}, adjusting for "
        f"{_controls(content)}.",
    ]
    sentences += [
        f"{numbers.capitalised(words)} was defined as “{formula}”."
        for formula, words in content.formulas.items()
        if words.startswith(COMPUTED)
    ]
    sentences += _missing_values(content)
    if content.learned:
        sentences.append(how_learned(content, content.learned))
    if content.learned and content.learned.controls:
        sentences.append(
            "The coefficient then approaches the average association, weighted by the variance of the exposure given "
            "the controls."
        )
    sentences += _for_each(outcomes, _labels) + _for_each(outcomes, team_sentences) + agreement_sentences(content)
    if len(content.exposures) > 1:
        mutual = content.provenance.settings.get("adjust_for_other_exposures", True)
        if len({exposure.source for exposure in content.exposures}) > 1:
            sentences.append(f"Each exposure was {'also' if mutual else 'not'} adjusted for the others.")
    if content.subgroups:
        rows = "with the patients of the other subgroups serving as unlabeled rows"
        if content.subgroups_stand_alone:
            rows = "each on its own patients"
        sentences.append(f"We ran one analysis in each of {len(content.subgroups)} subgroups, {rows}.")
    return sentences


def _controls(content: Content) -> str:
    """Name the controls if they are few, and else count them."""
    columns = [content.label(each.name) for each in content.control_variables if each.made_of == "a column"]
    parts = columns if len(columns) <= _MOST_NAMED else [f"{len(columns):,} variables"]
    for each in content.control_variables:
        if each.made_of == "terms":
            parts.append(f"{each.features:,} of their powers or products")
        elif each.made_of == "events":
            parts.append(f"{numbers.plural(each.features, 'feature')} from the table {each.name}")
    return joined(parts) if parts else numbers.plural(content.cohort.controls, "control")


def _missing_values(content: Content) -> list[str]:
    by_filling: dict[str, list[str]] = {}
    for each in content.control_variables:
        if each.filled_with and each.made_of == "a column":
            by_filling.setdefault(each.filled_with, []).append(content.label(each.name))
    sentences = []
    for filling, names in by_filling.items():
        subject = joined(names) if len(names) <= _MOST_NAMED // 2 else f"{len(names):,} controls"
        how = "imputed by the cohort's mean, with an indicator" if filling == "the mean" else "a level of their own"
        sentences.append(f"Missing values of {subject} were {how}.")
    if any(each.filled_with and each.made_of == "events" for each in content.control_variables):
        sentences.append("A patient with no measured value in a window was given the mean of the others.")
    return sentences


def _for_each(outcomes: list[Content], sentences_of: Callable[[Content], list[str]]) -> list[str]:
    """Write each sentence once. Those that do not hold for all outcomes are joined, after the names of theirs."""
    names_by_sentence: dict[str, list[str]] = {}
    for own in outcomes:
        for sentence in sentences_of(own):
            names_by_sentence.setdefault(sentence, []).append(own.label(own.outcome))
    shared, clauses_by_names = [], dict[str, list[str]]()
    for sentence, names in names_by_sentence.items():
        if len(names) == len(outcomes):
            shared.append(sentence)
        else:
            clauses_by_names.setdefault(joined(names), []).append(sentence[0].lower() + sentence[1:-1])
    return shared + [f"For {names}, {'; '.join(clauses)}." for names, clauses in clauses_by_names.items()]


def _labels(content: Content) -> list[str]:
    sentences = [_who_is_labeled(content)]
    if content.cohort.unlabeled != 0:
        sentences.append(how_labeled(content.review))
    if content.reviewed and content.surrogates:
        pairs = "; ".join(
            f"{joined(map(content.label, names))} for {content.label(variable)}"
            for variable, names in content.surrogates_of.items()
        )
        sentences.append(f"We used these as surrogates, and not as controls: {pairs}.")
    elif content.surrogates:
        names = joined(map(content.label, content.surrogates))
        sentences.append(f"We used {names} as a surrogate of the outcome, and not as a control.")
    return sentences + follow_up_methods(content)


def _who_is_labeled(content: Content) -> str:
    labeled, unlabeled = (
        numbers.count(each, content.min_count) for each in (content.cohort.labeled, content.cohort.unlabeled)
    )
    counts = f"known for {labeled} patients (labeled) and unknown for {unlabeled} (unlabeled)"
    if content.cohort.unlabeled == 0:
        counts = f"known for all {labeled} patients"
    if content.timed and not content.reviewed:
        return f"The outcome, or when a patient was last seen without it, was {counts}."
    if not content.reviewed:
        return f"The outcome was {counts}."
    reviewed = list(map(content.label, content.reviewed))
    if content.outcome_known_for is KnownFor.CHARTS:
        return f"From chart review, {joined(['the outcome', *reviewed])} were {counts}."
    verb = "were" if len(reviewed) > 1 else "was"
    return f"The outcome was known for all patients. From chart review, {joined(reviewed)} {verb} {counts}."


def _main_results(content: Content) -> list[ResultRow]:
    return [question.main for question in reported_questions(content) if question.main]


def _is_least_squares(content: Content, row: ResultRow) -> bool:
    """Tell whether a projection had no unlabeled patients, and nothing to tune."""
    all_labeled = content.cohort.unlabeled == 0 and (not content.subgroups or content.subgroups_stand_alone)
    return all_labeled and row.estimator in _PROJECTIONS and not _is_tuned(row)


def _is_tuned(row: ResultRow) -> bool:
    return row.tuning.keys() != {"projected_controls"}


def _main_estimators(content: Content) -> list[str]:
    sentences = []
    for row in _main_results(content):
        if _is_least_squares(content, row):
            sentences.append("The estimator was least squares with robust standard errors.")
        else:
            description = f", {_DESCRIPTIONS[row.estimator]}" if row.estimator in _DESCRIPTIONS else ""
            sentences.append(f"The main estimator was {row.estimator}{description}.")
    return list(dict.fromkeys(sentences))


def _tuning_and_splits(content: Content) -> list[str]:
    """Describe what was random in the main results. Without penalties to choose, nothing was."""
    tuned = [row for row in _main_results(content) if _is_tuned(row)]
    if not tuned:
        return []
    settings = content.provenance.settings
    repeats, seed = settings.get("repeats", 1), content.provenance.seed
    counts = sorted({row.splits or repeats for row in tuned})
    sentences = ["Penalties were chosen by cross-validation."]
    if counts == [1]:
        sentences.append(f"Estimates come from one random sample split (seed {seed}).")
    else:
        number = counts[0] if len(counts) == 1 else f"{counts[0]} to {counts[-1]}"
        sentences.append(
            f"Estimates are medians over {number} random sample splits (seed {seed}), and standard errors include "
            "the variation between splits."
        )
    if settings.get("stop_early") and counts[0] < repeats:
        sentences.append(
            f"Splits were added, up to {repeats}, until another seed was expected to move the estimate by under a "
            "tenth of its standard error."
        )
    if any(row.estimator == "ss-sr" for row in tuned):
        shift = settings.get("variance", "shift") == "shift"
        sentences.append(
            "The variance of ss-sr "
            + ("allowed the exposure's noise to differ" if shift else "took the exposure's noise to be the same")
            + " between the cohorts."
        )
    if content.cluster:
        sentences.append("Splits kept each cluster together.")
    return sentences


def _other_estimators(content: Content) -> list[str]:
    mains, sentences = {row.estimator for row in _main_results(content)}, []
    if others := [row for row in content.results if row.error is None and row.estimator not in mains]:
        settings = content.provenance.settings
        loose = loosely_stopped([row.requested for row in content.results], bool(settings.get("masking")))
        stopped = any(row.requested in loose and (row.splits or 0) < settings.get("repeats", 1) for row in others)
        looser = ", whose splits stopped at half a standard error" if stopped and settings.get("stop_early") else ""
        sentences.append(f"Only as a check we also ran {joined(row.estimator for row in others)}{looser}.")
    if content.failures:
        sentences.append(f"Some or all fits of {joined(row.requested for row in content.failures)} failed.")
    return sentences


def _inference(content: Content) -> list[str]:
    sentences = [f"Standard errors are robust to clustering by {content.cluster}."] if content.cluster else []
    sentences.append(f"Intervals are two-sided, at the {numbers.level(content.level)} level.")
    risks = [row for own in content.by_outcome() if own.measure == "risk difference" for row in _main_results(own)]
    if any(row.estimator in _PROJECTIONS for row in risks):
        sentences.append("Those of risk differences are score intervals, which allow for few events.")
    if any(row.adjusted is not None for row in content.groups):
        sentences.append("Adjusted means weight each exposure group so that the controls are balanced.")
    if any(row.risk_ratio is not None for row in content.comparisons):
        sentences.append("Intervals for their ratios were recovered from those of the two risks, after Zou and Donner.")
    if any(row.p_holm is not None for row in content.results):
        sentences.append(
            "P-values were adjusted for multiplicity by the Holm and Benjamini-Hochberg procedures, and "
            "Šidák's simultaneous intervals cover all comparisons at once."
        )
    if content.sensitivity:
        sentences.append("Sensitivity to unmeasured confounding is Cinelli and Hazlett's robustness value.")
    return sentences
