"""Polynomial and interaction terms."""

from collections import Counter
from collections.abc import Callable, Iterator
from functools import lru_cache, reduce
from itertools import islice

import numpy as np

from schemas.layout import Feature, Variable
from schemas.limits import MAX_FEATURES
from schemas.names import fold
from schemas.roles import Role
from schemas.study.variables import Terms
from sslr.arrays import Floats
from sslr.errors import InputError
from tasks.variables.encoding import Encoding

# A column's key, and the position of one of its features.
Factor = tuple[str, int]
Monomial = tuple[Factor, ...]


class TermFeatures:
    """The products of two or more factors; the factors themselves are controls already.

    A product that is zero for every patient stays, so that the number of terms follows from the study.
    The estimators ignore it.
    """

    def __init__(self, families: list[Terms], controls: list[Encoding]) -> None:
        self._encodings = {encoding.key: encoding for encoding in controls}
        monomials = {monomial for family in families for monomial in self._expand(family) if len(monomial) > 1}
        self._monomials = sorted(monomials, key=lambda monomial: (len(monomial), monomial))
        self.features = [self._describe(monomial) for monomial in self._monomials]

    @property
    def variable(self) -> Variable:
        return Variable(name="terms", role=Role.CONTROL, features=self.features, made_of="terms")

    def columns(self, values_of: Callable[[str], Floats], center: bool) -> Iterator[Floats]:
        """Yield each term's values. With `center`, numbers enter the products less their means."""

        @lru_cache(maxsize=32)
        def factor(key: str, position: int) -> Floats:
            encoding = self._encodings[key]
            values = next(islice(encoding.dense(values_of(key)), position, None))
            # The square of a number far from 0 is all but a multiple of it, and rounding loses the rest.
            return values - (encoding.mean or 0) if center and not encoding.features[position].binary else values

        for monomial, feature in zip(self._monomials, self.features, strict=True):
            with np.errstate(over="ignore", invalid="ignore"):
                product = reduce(np.multiply, (factor(*each) for each in monomial))
            if not np.abs(product).max() < 1e150:
                raise InputError(f"The term {feature.name} is too large. Rescale its columns, or lower `degree`.")
            yield product

    def _expand(self, family: Terms) -> set[Monomial]:
        monomials: set[Monomial] = {()}
        for factor in family.product or []:
            monomials = self._multiply(monomials, self._expand(factor), None)
        for key in dict.fromkeys(map(fold, family.polynomial or family.interactions or [])):
            if encoding := self._encodings.get(key):
                factors = sum(not feature.marks_missing for feature in encoding.features)
                own: set[Monomial] = {(), *(((key, position),) for position in range(factors))}
                for _ in range(family.degree if family.polynomial and encoding.mean is not None else 1):
                    monomials = self._multiply(monomials, own, family.degree)
        return monomials

    def _multiply(self, left: set[Monomial], right: set[Monomial], degree: int | None) -> set[Monomial]:
        products = set()
        for first in left:
            if len(first) == degree:
                products.add(first)
            else:
                simplified = (self._simplify(first + second) for second in right)
                products |= {product for product in simplified if product is not None}
            if len(products) > MAX_FEATURES:
                raise InputError(
                    f"`terms` would make more features than the limit of {MAX_FEATURES:,}. "
                    "Lower `degree`, or list fewer columns."
                )
        return products

    def _simplify(self, factors: Monomial) -> Monomial | None:
        """Drop the powers of 0/1 factors. Two dummies of one category are never 1 together, and give None."""
        powers = Counter(factors)
        if len({key for key, _ in powers}) < len(powers):
            return None
        return tuple(sorted(f for f, power in powers.items() for _ in range(1 if self._feature(f).binary else power)))

    def _feature(self, factor: Factor) -> Feature:
        return self._encodings[factor[0]].features[factor[1]]

    def _describe(self, monomial: Monomial) -> Feature:
        names = []
        for factor, power in Counter(monomial).items():
            name = self._feature(factor).name
            names.append(name if power == 1 else f"{name}^{power}")
        return Feature(name=" × ".join(names), binary=all(self._feature(factor).binary for factor in monomial))
