"""Estimates with 95% intervals, from the replicates of a bootstrap."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from parsim.arrays import Floats

CONFIDENCE = 0.95
_TAIL = (1 - CONFIDENCE) / 2


class Estimate(NamedTuple):
    """A value with its 95% confidence interval. What is not known is NaN.

    Attributes
    ----------
    value
        The best estimate.
    low, high
        The ends of the interval.

    Examples
    --------
    >>> print(Estimate(3.0492, 3.0474, 3.0510))
    3.0492 [3.0474, 3.0510]
    """

    value: float = math.nan
    low: float = math.nan
    high: float = math.nan

    @classmethod
    def of(cls, replicates: Floats) -> "Estimate":
        """The estimate from a bootstrap. If over 2.5% of it is NaN, so is the interval.

        Parameters
        ----------
        replicates
            The value from the data, followed by that from each resampling.
        """
        value, others = float(replicates[0]), replicates[1:]
        if math.isnan(value) or not len(others) or np.isnan(others).mean() > _TAIL:
            return cls(value)
        low, high = np.nanquantile(others, [_TAIL, 1 - _TAIL]).tolist()
        return cls(value, min(low, value), max(high, value))

    @property
    def known(self) -> bool:
        """Whether there is a value."""
        return not math.isnan(self.value)

    @property
    def width(self) -> float:
        """The width of the interval."""
        return self.high - self.low

    def excludes(self, value: float) -> bool:
        """Whether a number lies outside the interval. It is false if the interval is unknown.

        Parameters
        ----------
        value
            The number.
        """
        return value < self.low or value > self.high

    def within(self, least: float, most: float = math.inf) -> "Estimate":
        """This estimate, clipped to the values that the quantity can take.

        Parameters
        ----------
        least, most
            The ends of that range.
        """
        return Estimate(*np.clip(self, least, most).tolist())

    def __str__(self) -> str:
        """
        >>> print(Estimate(3.14159, 3.1312, 3.1523), Estimate(2.5), Estimate(), sep="; ")
        3.142 [3.131, 3.152]; 2.5 [no interval]; none
        """
        if not self.known:
            return "none"
        if not self.width > 0:
            return f"{self.value:.5g} [no interval]"
        return "{} [{}, {}]".format(*map(self.rounded, self))

    def rounded(self, number: float) -> str:
        """A number as text, with as many digits as the interval warrants.

        Parameters
        ----------
        number
            Such as ``value`` or ``low``.
        """
        if not self.width > 0:
            return f"{number:.5g}"
        return f"{number:.{min(max(1 - math.floor(math.log10(self.width)), 0), 12)}f}"


def aligned(rows: Sequence[Sequence[str]]) -> Iterator[str]:
    """The lines of a table."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def spanning(estimates: Iterable[Estimate]) -> Estimate:
    """The mean of rival estimates, with an interval that holds all of theirs."""
    values, lows, highs = np.array(list(estimates)).T
    return Estimate(float(values.mean()), float(lows.min()), float(highs.max()))


def studentised(replicates: Floats, seeds: int, random: np.random.Generator) -> Floats:
    """Spread the replicates as Student's t, since few seeds tell their scatter only roughly.

    A plain bootstrap over four seeds covers the truth four times in five, not 19 in 20. Each
    replicate's offset from the data is therefore drawn anew: normal, with the bootstrap's
    covariance, and divided by the root of a reduced χ². NaN replicates stay NaN.
    """
    data, count = replicates[0], len(replicates) - 1
    offsets = (replicates[1:] - data).reshape(count, -1)
    whole = np.isfinite(offsets).all(axis=1)
    if seeds < 2 or not whole.any():
        return np.concatenate([replicates[:1], np.full_like(replicates[1:], np.nan)])
    _, spreads, axes = np.linalg.svd(offsets[whole] / math.sqrt(whole.sum()), full_matrices=False)
    drawn = (random.standard_normal((count, len(spreads))) * spreads) @ axes
    drawn *= np.sqrt((seeds - 1) / random.chisquare(seeds - 1, (count, 1)))
    drawn[~whole] = np.nan
    return np.concatenate([replicates[:1], data + drawn.reshape(replicates[1:].shape)])
