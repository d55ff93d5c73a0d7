"""What a study asks: one coefficient for each outcome, subgroup and exposure."""

from dataclasses import dataclass, field, replace

from schemas.cohort import LabeledCohort
from schemas.dataset import Dataset
from schemas.layout import PlacedFeature
from schemas.notices import joined, listed
from schemas.question import QuestionKey
from schemas.roles import Role
from schemas.study.estimation import AnalysisSettings
from schemas.timed import Timed
from sslr.arrays import Floats, Mask
from sslr.data.columns import Columns
from sslr.data.reviewed import Reviewed
from sslr.data.rows import Rows
from sslr.data.sample import Sample, require_enough_labels
from sslr.data.sampling import Sampling
from sslr.errors import DeterminedExposure, InputError
from sslr.estimators.registry import METHODS
from sslr.estimators.regression import Regression
from sslr.timed.times import AT_HORIZON, EVENT_FREE_TIME
from tasks.review.designs import review_design
from tasks.storage.population import Population


@dataclass(frozen=True)
class Question:
    key: QuestionKey
    outcome: PlacedFeature = field(repr=False)
    exposure: PlacedFeature = field(repr=False)
    columns: Columns
    adjusted_for: list[str]
    """The other exposures among its controls."""
    cohort: LabeledCohort
    reviewed_controls: list[PlacedFeature] = field(repr=False)
    """With the other exposures that only the charts give."""
    names_in_shards: list[str] = field(repr=False)
    exposure_in_records: int | None
    """The shards' column of the exposure, or else of a surrogate that means the same."""
    timed: Timed | None = None
    pseudo_values: dict[int, list[int]] = field(default_factory=dict, repr=False)
    """As the layout has them."""

    @property
    def has_reviewed(self) -> bool:
        """Whether the unlabeled rows lack anything but the outcome, or do not lack that."""
        return self.exposure.is_from_charts or bool(self.reviewed_controls) or not self.outcome.is_from_charts

    @property
    def outcome_values(self) -> Floats:
        """What is estimated. For an outcome that needs follow-up, those are its pseudo-values at the horizon."""
        return self._outcome_values(AT_HORIZON)

    def _outcome_values(self, measure: int) -> Floats:
        if self.cohort.followed is not None:
            return self.cohort.followed.pseudo_values[:, measure]
        if self.outcome.is_from_charts:
            return self.cohort.values(self.outcome)
        return self.cohort.rows.dense[:, self.column_for(self.outcome.column, measure)]

    def column_for(self, column: int, measure: int = AT_HORIZON) -> int:
        """Return the shards' column with this one's pseudo-values, or itself if it has none."""
        by_measure = self.pseudo_values.get(column, [column])
        return by_measure[measure if measure < len(by_measure) else AT_HORIZON]

    @property
    def exposure_values(self) -> Floats:
        return self.cohort.values(self.exposure)

    def with_outcome(self, rows: Rows, outcome: Floats, sampling: Sampling | None = None) -> "Question":
        """Ask the same of other labeled patients, who have a made-up outcome."""
        return replace(self, cohort=LabeledCohort(rows, charts=outcome[:, None], sampling=sampling))

    def without_times(self) -> "Question":
        """Ask the same of rows that have no times: a timed outcome is then the number that its pseudo-value is."""
        cohort = replace(self.cohort, charts=self.cohort.charts.copy(), followed=None)
        if self.outcome.is_from_charts:
            cohort.charts[:, self.outcome.column] = self.outcome_values
        return replace(self, cohort=cohort, timed=None)

    def regression(
        self, settings: AnalysisSettings, population: Population | None, measure: int = AT_HORIZON
    ) -> Regression:
        """Gather the question's data, with the unlabeled rows if a population is given."""
        labeled = self.cohort.rows
        return Regression(
            labeled=labeled,
            outcome=self._outcome_values(measure),
            unlabeled=None if population is None else population.of(self.key.subgroup).without(labeled),
            columns=self._columns_for(measure),
            seed=settings.seed,
            repeats=settings.repeats,
            variance=settings.variance,
            sampling=self.cohort.sampling,
            reviewed=self._reviewed() if self.has_reviewed else None,
            events=self._events(measure),
        )

    def _columns_for(self, measure: int) -> Columns:
        surrogates = [self.column_for(column, measure) for column in self.columns.surrogates]
        outcome = None if self.columns.outcome is None else self.column_for(self.columns.outcome, measure)
        return replace(self.columns, surrogates=surrogates, outcome=outcome)

    def _events(self, measure: int) -> Mask | None:
        followed = self.cohort.followed
        if followed is None or measure == EVENT_FREE_TIME or not self.outcome.feature.binary:
            return None
        return followed.times.measures[:, measure] == 1

    def sample(
        self, settings: AnalysisSettings, population: Population | None, sibling: Sample | None = None
    ) -> Sample:
        """Standardise the question's data, with the unlabeled rows if a population is given."""
        try:
            return replace(self.regression(settings, population), sibling=sibling).sample_for("auto")
        except InputError as error:
            raise self.explained(error) from None

    def explained(self, error: InputError) -> InputError:
        """Say which question an error is about, and name the controls that it blames."""
        blamed = error.columns if isinstance(error, DeterminedExposure) else []
        names = [repr(self.names_in_shards[column]) for column in blamed]
        return InputError(f"{self.key.label}: {error}" + (f" They are {listed(names)}." if names else ""))

    def _reviewed(self) -> Reviewed:
        controls = self.cohort.charts[:, [each.column for each in self.reviewed_controls]]
        return Reviewed(self.exposure_values if self.exposure.is_from_charts else None, controls)


def require_labels(dataset: Dataset, cohort: LabeledCohort) -> None:
    """Refuse a study whose labels are too few for an interval, or not yet what its design needs."""
    layout = dataset.layout
    about = (
        f"Reviewed {joined(map(repr, layout.from_charts))}" if layout.reviewed else f"Outcome {layout.outcome.name!r}"
    )
    try:
        require_enough_labels(len(cohort), cohort.rows.clusters)
    except InputError as error:
        remedy = "" if len(cohort) else " Check the column, or draw charts to review with `sslr sample`."
        raise InputError(f"{about}: {error}{remedy}") from None
    if objection := review_design(dataset.review.design).objection(cohort.weights, dataset.patients - len(cohort)):
        raise InputError(f"{about}: {objection}")
    if cohort.followed and not cohort.followed.reaches_the_horizon:
        raise InputError(
            f"{about}: in one group of the exposure, no labeled patient was followed to the horizon. Review more "
            "charts, or shorten `horizon`."
        )


def questions_of(settings: AnalysisSettings, dataset: Dataset, cohort: LabeledCohort) -> list[Question]:
    """List one outcome's questions, by subgroup and then by exposure."""
    layout = dataset.layout
    outcome, exposures = layout.outcome, layout.with_role(Role.EXPOSURE)
    surrogates = [each.column for each in layout.with_role(Role.SURROGATE)]
    controls, names = layout.with_role(Role.CONTROL), [each.name for each in layout.in_shards]
    questions = []
    for subgroup, members in cohort.by_subgroup(dataset):
        for exposure in exposures:
            others = [other for other in exposures if other is not exposure]
            if not settings.adjust_for_other_exposures:
                # A level is compared with the reference only if the variable's other levels are held fixed.
                others = [other for other in others if other.variable is exposure.variable]
            stand_in = layout.stand_in(exposure)
            held_fixed = [*others, *controls]
            columns = Columns(
                exposure=None if exposure.is_from_charts else exposure.column,
                outcome=None if outcome.is_from_charts else outcome.column,
                controls=[each.column for each in held_fixed if not each.is_from_charts],
                surrogates=surrogates,
            )
            questions.append(
                Question(
                    key=QuestionKey(exposure=exposure.name, subgroup=subgroup, outcome=outcome.name),
                    outcome=outcome,
                    exposure=exposure,
                    columns=columns,
                    adjusted_for=[other.name for other in others],
                    cohort=members,
                    reviewed_controls=[each for each in held_fixed if each.is_from_charts],
                    names_in_shards=names,
                    exposure_in_records=stand_in.column if stand_in else None,
                    timed=dataset.timed,
                    pseudo_values=layout.pseudo_values,
                )
            )
    return questions


def usable_estimators(settings: AnalysisSettings, dataset: Dataset) -> tuple[list[str], list[str]]:
    """Choose the estimators to run, and warn of the defaults that cannot allow for the study's features."""
    if settings.estimators != AnalysisSettings().estimators:
        return settings.estimators, []
    if dataset.layout.reviewed:
        unable = [name for name in settings.estimators if not METHODS[name].handles_reviewed]
        reason = "with reviewed variables, they could use the charts alone at best"
    elif dataset.review.is_weighted:
        unable = [name for name in settings.estimators if not METHODS[name].handles_sampling]
        reason = "they assume that the charts were drawn at random"
    elif dataset.cluster:
        unable = [name for name in settings.estimators if not METHODS[name].handles_clusters]
        reason = "they have no cluster-robust form"
    else:
        return settings.estimators, []
    return [name for name in settings.estimators if name not in unable], [f"{joined(unable)} were not run: {reason}."]
