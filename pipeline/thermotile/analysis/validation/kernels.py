"""How well an estimate agrees with a reference. Only pairs with two finite values count."""

import math
from typing import NamedTuple

import numpy as np


class Agreement(NamedTuple):
    """Mergeable sums over pairs, and some of the pairs themselves."""

    pairs: int
    means: np.ndarray
    """The means of the estimate, the reference and their difference."""
    products: np.ndarray
    """(3, 3): the sums of products of their deviations from those means."""
    absolute: float
    """The sum of the absolute differences."""
    within: int
    """The number of pairs that differ by no more than their stated uncertainty."""
    samples: list[np.ndarray]
    """(2, pair) arrays of estimates and references."""

    @classmethod
    def of(
        cls,
        estimate: np.ndarray,
        reference: np.ndarray,
        uncertainty: np.ndarray | float = math.nan,
        sampled: np.ndarray | bool = True,
    ) -> "Agreement":
        valid = np.isfinite(estimate) & np.isfinite(reference)
        values = np.array([estimate[valid], reference[valid], estimate[valid]], np.float64)
        values[2] -= values[1]
        means = values.mean(axis=1) if values.size else np.zeros(3)
        centred, errors = values - means[:, None], np.abs(values[2])
        within = int((errors <= np.broadcast_to(uncertainty, valid.shape)[valid]).sum())
        sample = values[:2, np.broadcast_to(sampled, valid.shape)[valid]]
        return cls(len(errors), means, centred @ centred.T, float(errors.sum()), within, [sample])

    def merged(self, other: "Agreement") -> "Agreement":
        pairs, gap = self.pairs + other.pairs, other.means - self.means
        share = other.pairs / max(pairs, 1)
        return Agreement(
            pairs,
            self.means + gap * share,
            self.products + other.products + np.outer(gap, gap) * self.pairs * share,
            self.absolute + other.absolute,
            self.within + other.within,
            self.samples + other.samples,
        )

    def converted(self, scale: float, offset: float) -> "Agreement":
        """Convert to another unit, in which a value is `scale * value + offset`."""
        return self._replace(
            means=self.means * scale + [offset, offset, 0],
            products=self.products * scale**2,
            absolute=self.absolute * scale,
            samples=[sample * scale + offset for sample in self.samples],
        )

    @property
    def sample(self) -> np.ndarray:
        return np.concatenate(self.samples, axis=1)

    def measures(self) -> dict[str, float]:
        """Measure estimate minus reference. The line predicts the estimate from the reference."""
        if not self.pairs:
            return {"count": 0}
        estimate, reference, bias = self.means.tolist()
        (ee, er, _), (_, rr, _), (_, _, dd) = (self.products / self.pairs).tolist()
        errors = np.subtract(*self.sample) if self.sample.size else np.array([math.nan])
        quartiles = np.percentile(errors, [25, 50, 75]).tolist()
        slope = er / rr if rr > 0 else math.nan
        return {
            "count": self.pairs,
            "bias": bias,
            "std": math.sqrt(dd),
            "mse": dd + bias**2,
            "rmse": math.sqrt(dd + bias**2),
            "mae": self.absolute / self.pairs,
            "median_absolute_error": float(np.median(np.abs(errors))),
            **dict(zip(("q1", "median", "q3"), quartiles, strict=True)),
            "slope": slope,
            "intercept": estimate - slope * reference,
            "correlation": er / math.sqrt(ee * rr) if ee * rr > 0 else math.nan,
        }
