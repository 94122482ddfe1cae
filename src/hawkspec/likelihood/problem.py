"""What is maximised at once: one row's log-likelihood, or that of rows which share unknowns."""

from collections.abc import Generator, Sequence
from typing import TypeAlias, TypeVar

import numpy as np

from hawkspec._support.types import Array, Floats, Ints
from hawkspec.likelihood.baselines import LEVEL
from hawkspec.likelihood.evaluation import Row
from hawkspec.likelihood.passes import Evaluation, Request

T = TypeVar("T")
# A search yields its requests, so that the searches of all problems share each pass over the data.
Search: TypeAlias = Generator[list[Request], list[Evaluation | None], T]
_IMAGINED_IMMIGRANTS = 0.01  # For the level and for each knot, so that no baseline is zero.
_MIXTURE_SD = 5.0  # Of a prior. Two groups that are alike leave their odds open.


class Problem:
    """The unknowns are the kernel's, and then the baseline's. Subclasses add bounds and penalties.

    With several rows, row n's parameters are ``theta[places[n]]``.
    """

    negligible_gain = 0.005  # In log-likelihood: a tenth of a standard error.
    first_damping = 0.0
    most_steps = 100
    em_steps = 0  # Before Newton's, for unknowns that enter linearly and are positive.
    costly_hessian = False

    def __init__(self, rows: Sequence[Row], theta: Floats, places: Sequence[Ints] = ()) -> None:
        self.rows, self.theta, self.places = list(rows), theta, places

    @property
    def kernel(self) -> slice:
        return slice(len(self.theta) - self.rows[0].baseline.size)

    @property
    def baseline(self) -> slice:
        return slice(self.kernel.stop, None)

    def kernel_bounds(self, theta: Floats | None) -> tuple[Floats, Floats]:
        """Of a step from these values of the kernel's unknowns, or of all steps."""
        return np.zeros(self.kernel.stop), np.full(self.kernel.stop, np.inf)

    def bounds(self, theta: Floats | None = None) -> tuple[Floats, Floats]:
        """Of a step from `theta`, or of all steps."""
        baseline = self.rows[0].baseline
        lower, upper = baseline.bounds()
        if theta is not None:
            least, most = baseline.near(theta[self.baseline])
            lower, upper = np.maximum(lower, least), np.minimum(upper, most)
        own = self.kernel_bounds(None if theta is None else theta[self.kernel])
        return np.concatenate([own[0], lower]), np.concatenate([own[1], upper])

    def adjusted(self, theta: Floats, trial: Floats) -> Floats:
        """Where to go, in place of the end of Newton's step."""
        return trial

    def em_step(self, theta: Floats, at: Evaluation) -> Floats:
        factors = 1 + at.score / np.where(at.exposures > 0, at.exposures, np.inf)
        return (theta * factors.clip(0)).clip(*self.bounds(theta))

    def parameters(self, theta: Array) -> list[Array]:
        """Each row's, along the last axis."""
        return [theta[..., own] for own in self.places] or [theta]

    def _gathered(self, by_row: Sequence[Floats], square: bool = False) -> Floats:
        """Sums onto the unknowns: along the last axis, or along both."""
        size = len(self.theta)
        total = np.zeros((size, size) if square else (*by_row[0].shape[:-1], size))
        for own, values in zip(self.places, by_row, strict=True):
            np.add.at(total, (own[:, None] if square else ..., own), values)  # type: ignore[arg-type]
        return total

    def _joint(self, rows: list[Evaluation]) -> Evaluation:
        value, scores, shares, exposures, *matrices, immigrants, _ = zip(*rows, strict=True)
        linear = self._gathered(scores), shares[0], self._gathered(exposures)
        information, curvature = (
            None if own[0] is None else self._gathered(own, square=True) for own in matrices
        )
        return Evaluation(sum(value), *linear, information, curvature, sum(immigrants, ()))

    def penalty(self, theta: Floats) -> tuple[float, Floats, Floats] | None:
        """What is added to the value, the score and the information. None forbids `theta`.

        A vector stands for a diagonal information.
        """
        baseline, first = self.rows[0].baseline, self.kernel.stop
        own = first + np.r_[LEVEL, baseline.heights]
        score, information = np.zeros((2, len(theta)))
        score[own] = _IMAGINED_IMMIGRANTS / theta[own]
        information[own] = score[own] / theta[own]
        value = _IMAGINED_IMMIGRANTS * float(np.log(theta[own]).sum())
        if baseline.groups > 1:
            own = first + np.r_[baseline.mixture]
            score[own], information[own] = -theta[own] / _MIXTURE_SD**2, _MIXTURE_SD**-2
            value += float(score[own] @ theta[own]) / 2
        return value, score, information

    def evaluate(self, theta: Floats, hessian: bool = True) -> Search[Evaluation | None]:
        """The penalised log-likelihood. None where it is minus infinity."""
        if not (penalty := self.penalty(theta)):
            return None
        own = zip(self.rows, self.parameters(theta), strict=True)
        answers = yield [Request(row, parameters, hessian) for row, parameters in own]
        if len(rows := [answer for answer in answers if answer]) < len(answers):
            return None
        found, (value, score, information) = self._joint(rows) if self.places else rows[0], penalty
        found.scores[...] += found.shares[:, None] * score
        if found.information is not None and information.ndim == 1:
            found.information.flat[:: len(theta) + 1] += information
        elif found.information is not None:
            found.information[...] += information
        return found._replace(value=found.value + value)
