"""How the labeled rows were drawn, where that was not with equal chances."""

from dataclasses import dataclass

import numpy as np

from sslr.arrays import Floats, Ints, Mask

MIN_STRATUM_LABELS = 2
MAX_SURROGATE_LEVELS = 100


@dataclass(frozen=True, repr=False)
class Sampling:
    """One entry for each row. Without `strata`, rows are drawn independently of each other."""

    probability: Floats
    """π: the row's chance of being labeled."""
    strata: Ints | None = None
    stratum_labels: Ints | None = None
    """How many labels each stratum has in the whole study, of which these rows may be one subgroup."""

    @staticmethod
    def stratified(strata: Ints, labeled: Mask) -> "Sampling":
        """Describe a draw within strata, where π is the share labeled in the stratum. `strata` are codes from 0."""
        sizes = np.bincount(strata)
        labels = np.bincount(strata[labeled], minlength=len(sizes))
        return Sampling(labels[strata] / sizes[strata], strata, labels)

    @staticmethod
    def at_random(labeled: int, total: int) -> "Sampling":
        """Describe the labeled rows of a draw with equal chances, as one stratum."""
        return Sampling(np.full(labeled, labeled / total), np.zeros(labeled, np.intp), np.array([labeled]))

    def take(self, chosen: Ints | Mask) -> "Sampling":
        """Select some of the rows, under the same draw."""
        return Sampling(
            self.probability[chosen], None if self.strata is None else self.strata[chosen], self.stratum_labels
        )

    def thinned(self, kept: Mask, chance: Floats | float) -> "Sampling":
        """Return the draw that results when each of these labeled rows keeps its label with this chance.

        Strata stay strata, unless one is left with too few labels.
        """
        if self.strata is not None and self.stratum_labels is not None:
            before = np.bincount(self.strata, minlength=len(self.stratum_labels))
            after = np.bincount(self.strata[kept], minlength=len(self.stratum_labels))
            if (after >= np.minimum(before, MIN_STRATUM_LABELS)).all():
                share = after / np.maximum(before, 1)
                labels = np.round(share * self.stratum_labels).astype(np.intp)
                return Sampling((self.probability * share[self.strata])[kept], self.strata[kept], labels)
        return Sampling((self.probability * chance)[kept])

    @property
    def effective_labels(self) -> float:
        """How many labels of equal weight would estimate a mean as well."""
        weights = 1 / self.probability
        return float(weights.sum() ** 2 / (weights @ weights))

    @property
    def fitting_weights(self) -> Floats:
        """1/π, except that a row that was sure to be labeled teaches the predictions as much as an ordinary one."""
        weights = 1 / self.probability
        drawn = weights > 1
        return np.where(drawn, weights, np.median(weights[drawn])) if drawn.any() else weights

    def in_thin_strata(self) -> Mask:
        """Mark the rows of strata with too few labels to tell their variance."""
        if self.strata is None or self.stratum_labels is None:
            return np.zeros(len(self.probability), bool)
        return self.stratum_labels[self.strata] < MIN_STRATUM_LABELS

    def variance_terms(self, values: Floats) -> Floats:
        """Compute each labeled row's part in the variance of Σ values / π over the draw. `values` may have columns."""
        probability = self.probability.reshape(-1, *[1] * (values.ndim - 1))
        weighted = values / probability
        if self.strata is None or self.stratum_labels is None:
            return (1 - probability) * weighted**2
        sums = np.zeros((len(self.stratum_labels), *values.shape[1:]))
        np.add.at(sums, self.strata, weighted)
        labels = np.maximum(self.stratum_labels, MIN_STRATUM_LABELS)[self.strata].reshape(probability.shape)
        present = np.bincount(self.strata)[self.strata].reshape(probability.shape)
        mean = sums[self.strata] / labels
        # A stratum's labels in other subgroups count as zeros, and its rows here share their squares.
        squares = (weighted - mean) ** 2 + np.maximum(labels - present, 0) / present * mean**2
        return (1 - probability) * labels / (labels - 1) * squares
