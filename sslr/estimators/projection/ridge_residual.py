"""An instrument for when the controls are about as many as the rows, or more, and least squares would leave nothing.

Let K = WW'/d. If, beside a few strong controls, β and α spread over the controls without favouring any eigenvector
of K, then all that Z tells of the confounding W'α is a multiple of Z's own best prediction K(K + λ)⁻¹Z. So the
instrument is a ridge residual of Z that is made exactly orthogonal to that prediction, and to the Lasso's support.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_triangular

from sslr.arrays import Floats, Ints, Mask
from sslr.data.covariates import Covariates
from sslr.data.memo import shared
from sslr.estimators.lassos import exposure_lasso
from sslr.estimators.projection.exposure import Diffuse, Projection, full_projection, project, sparse_projection

# Up to this share of the rows, the controls are removed by least squares.
MAX_RANK_SHARE = 0.75
# The ridge penalty, on K's scale. It rises from 0 to this by d = N, so that the interval makes no jump.
PENALTY = 0.5
# The shares of the exposure's variance that the weak controls may explain, all equally likely beforehand.
EXPLAINED = np.linspace(0.01, 0.97, 25)
MAX_SUPPORT_SHARE = 0.25
MAX_FACTOR_SHARE = 0.1
BANDS = 10
RIDGE_NOTE = (
    "There are too few rows to adjust for every control. This result assumes that, apart from a few strong controls "
    "and shared factors, confounding is spread over the controls without pattern. More unlabeled rows would remove "
    "that assumption."
)


@dataclass(frozen=True)
class Spectrum:
    """The rows' space in K's eigenvectors. The last coordinate is Z's part outside the span of the controls."""

    values: Floats
    vectors: Floats
    spanned: Floats
    """Each column of X in an orthonormal basis of the controls' span, which `vectors` turns into K's."""
    exposure_outside: float
    outside: int
    """The dimensions outside that span."""

    @staticmethod
    def of(covariates: Covariates) -> "Spectrum":
        """Decompose K from the pooled scatter, with no pass over the rows."""
        full = full_projection(covariates)
        others = np.setdiff1d(np.arange(covariates.controls + 1), full.columns)
        with_others = covariates.pooled_scatter[np.ix_(full.columns, others)]
        spanned = np.empty((full.rank, covariates.controls + 1), order="F")
        spanned[:, full.columns] = np.tril(full.factor).T
        spanned[:, others] = solve_triangular(full.factor, with_others, lower=True, check_finite=False)
        values, vectors = np.linalg.eigh(spanned[:, 1:] @ spanned[:, 1:].T / covariates.controls)
        return Spectrum(
            values=np.append(np.maximum(values, 0), 0.0),
            vectors=vectors,
            spanned=spanned,
            exposure_outside=np.sqrt(full.residual_sum) if full.spare_rows > 0 else 0.0,
            outside=max(full.spare_rows, 0),
        )

    @property
    def exposure(self) -> Floats:
        return np.append(self.spanned[:, 0] @ self.vectors, self.exposure_outside)

    def controls(self, columns: Ints) -> Floats:
        """Express some of the controls in these coordinates."""
        return np.vstack([self.vectors.T @ self.spanned[:, columns], np.zeros(len(columns))])


@shared
def ridge_projection(covariates: Covariates) -> Projection:
    """Build the ridge residual ṽ, orthogonal to the Lasso's support, the factors and Z's diffuse prediction."""
    spectrum = Spectrum.of(covariates)
    full = full_projection(covariates)
    values = spectrum.values
    z = spectrum.exposure
    support, strong = _support_and_strong(covariates)
    # A factor confounds as a whole, so it is removed as a whole: its coordinate gets no weight.
    in_bulk = values <= _bulk_edge(spectrum, covariates.controls)
    fits, chances = _diffuse_fits(spectrum, in_bulk, strong)
    fit = chances @ fits
    fit /= max(float(np.linalg.norm(fit)), 1e-300)

    rise = np.clip((full.rank / covariates.total - MAX_RANK_SHARE) / (0.95 - MAX_RANK_SHARE), 0.02, 1)
    roots = in_bulk / np.sqrt(values + PENALTY * rise**2)
    removed = roots[:, None] * np.column_stack([spectrum.controls(support), fit])
    residual = roots * (roots * z - removed @ np.linalg.lstsq(removed, roots * z, rcond=1e-9)[0])
    residual *= (residual @ z) / max(residual @ residual, 1e-300)

    def weights_of(coordinates: Floats) -> Floats:
        """Return the vector that turns x into this combination of Z and the controls."""
        weights = np.zeros(covariates.controls + 1)
        weights[0] = coordinates[-1] / z[-1] if z[-1] else 0.0
        inside = spectrum.vectors @ (coordinates - weights[0] * z)[:-1]
        weights[full.columns] = solve_triangular(full.factor, inside, lower=True, trans="T", check_finite=False)
        return weights

    scale = np.sqrt(covariates.total)
    doubt = scale * np.sqrt(chances @ (fits @ residual) ** 2) / max(residual @ z, 1e-300)
    bands = np.array_split(residual[:-1] ** 2, min(BANDS, len(residual) - 1))
    power_in_bands = [np.full(len(band), band.mean()) for band in bands]
    power_outside = residual[-1:] ** 2 / max(spectrum.outside, 1)
    diffuse = Diffuse(
        fit=scale * covariates.x @ weights_of(fit),
        strong=strong,
        doubt=float(doubt),
        coordinates=full.whitened @ spectrum.vectors,
        eigenvalues=values[:-1],
        power=np.concatenate([*power_in_bands, power_outside]),
    )
    return replace(project(covariates, support, instrument=weights_of(residual)), diffuse=diffuse)


def _support_and_strong(covariates: Covariates) -> tuple[Ints, Ints]:
    """Return the Lasso's support, or its largest part; and the controls in it that chance cannot explain."""
    sparse = sparse_projection(covariates)
    coef = np.abs(exposure_lasso(covariates).coef)
    inverse = solve_triangular(sparse.factor, np.eye(sparse.rank), lower=True)
    spread = np.sqrt(np.square(inverse).sum(axis=0) * sparse.residual_sum / max(sparse.spare_rows, 1))
    stands_out = np.abs(sparse.weights[sparse.columns]) > spread * np.sqrt(2 * np.log(covariates.controls + 1))
    largest = np.argsort(-coef[sparse.columns], kind="stable")[: int(MAX_SUPPORT_SHARE * covariates.total)]
    return sparse.columns[largest], sparse.columns[largest[stands_out[largest]]]


def _bulk_edge(spectrum: Spectrum, controls: int) -> float:
    """Find the largest eigenvalue that independent controls would give (Marchenko and Pastur).

    Larger ones are factors.
    """
    values = spectrum.values[:-1]
    rows = len(values) + spectrum.outside
    lowest = values[-1 - int(MAX_FACTOR_SHARE * len(values))]
    edge = np.inf
    for _ in range(10):
        edge = max(values[values <= edge].sum() / rows * (1 + np.sqrt(rows / controls)) ** 2, lowest)
    return float(edge)


def _diffuse_fits(spectrum: Spectrum, in_bulk: Mask, strong: Ints) -> tuple[Floats, Floats]:
    """Predict Z from the weak controls for each share explained. Return the fits, of length 1, and their chances."""
    values = spectrum.values
    z = spectrum.exposure
    fixed = spectrum.controls(strong)
    dimensions = in_bulk[:-1].sum() + spectrum.outside
    count = dimensions - len(strong)
    typical = max(float(values @ in_bulk) / dimensions, 1e-300)
    fits, log_odds = [], []
    for ratio in EXPLAINED / (1 - EXPLAINED) / typical:
        roots = in_bulk / np.sqrt(1 + ratio * values)
        basis, triangle = np.linalg.qr(roots[:, None] * fixed)
        left = roots * z - basis @ (basis.T @ (roots * z))
        fit = values * roots * left
        fits.append(fit / max(np.linalg.norm(fit), 1e-300))
        # The restricted likelihood.
        log_odds.append(
            np.log(roots[in_bulk]).sum()
            - np.log(np.abs(np.diag(triangle)) + 1e-300).sum()
            - count / 2 * np.log(left @ left + 1e-300)
        )
    odds = np.exp(np.array(log_odds) - max(log_odds))
    return np.array(fits), odds / odds.sum()
