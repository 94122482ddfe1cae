"""What is maximised at once: one row's log-likelihood, or that of rows which share unknowns."""

from collections.abc import Generator, Iterator, Sequence
from typing import TypeAlias, TypeVar

import numpy as np

from hawkspec._support.types import Array, Floats, Ints
from hawkspec.likelihood.baselines import LEVEL, Baseline
from hawkspec.likelihood.evaluation import Row
from hawkspec.likelihood.passes import Evaluation, Request

T = TypeVar("T")
# A search yields its requests, so that the searches of all problems share each pass over the data.
Search: TypeAlias = Generator[list[Request], list[Evaluation | None], T]
# Events for the level and for each knot, so that no baseline is zero. Far too few to bias it.
_IMAGINED_IMMIGRANTS = 0.01
# In a logarithm, of a prior too wide to matter unless two like groups leave their odds open.
_MIXTURE_SD = 5.0


class Problem:
    """The unknowns are the kernel's, and then the baseline's. Subclasses add bounds and penalties.

    With several rows, row n's parameters are ``theta[places[n]]``.
    """

    negligible_gain = 0.005  # In log-likelihood: a tenth of a standard error.
    first_damping = 0.0
    most_steps = 100
    costly_hessian = False

    def __init__(self, rows: Sequence[Row], theta: Floats, places: Sequence[Ints] = ()) -> None:
        self.rows, self.theta, self.places = list(rows), theta, places

    @property
    def form(self) -> Baseline:
        """That of the first row's baseline. The others' have the same parameters."""
        return self.rows[0].baseline

    @property
    def kernel(self) -> slice:
        return slice(len(self.theta) - self.form.size)

    @property
    def baseline(self) -> slice:
        return slice(self.kernel.stop, None)

    def kernel_bounds(self, theta: Floats | None) -> tuple[Floats, Floats]:
        """Of a step from these values of the kernel's unknowns, or of all steps."""
        raise NotImplementedError

    def bounds(self, theta: Floats | None = None) -> tuple[Floats, Floats]:
        """Of a step from `theta`, or of all steps."""
        lower, upper = self.form.bounds()
        if theta is not None:
            low, high = self.form.near(theta[self.baseline])
            lower, upper = np.maximum(lower, low), np.minimum(upper, high)
        low, high = self.kernel_bounds(None if theta is None else theta[self.kernel])
        return np.concatenate([low, lower]), np.concatenate([high, upper])

    def adjusted(self, theta: Floats, trial: Floats) -> Floats:
        """Where to go, in place of the end of Newton's step."""
        return trial

    def em_step(self, theta: Floats, at: Evaluation) -> Floats:
        factors = 1 + at.score / np.where(at.exposures > 0, at.exposures, np.inf)
        return (theta * factors.clip(0)).clip(*self.bounds(theta))

    def by_row(self, theta: Array) -> Iterator[tuple[Row, Array]]:
        """Each row with its parameters, along the last axis."""
        return zip(self.rows, [theta[..., at] for at in self.places] or [theta], strict=True)

    def _gathered(self, by_row: Sequence[Floats], square: bool = False) -> Floats:
        """Sums onto the unknowns: along the last axis, or along both."""
        size = len(self.theta)
        total = np.zeros((size, size) if square else (*by_row[0].shape[:-1], size))
        for places, values in zip(self.places, by_row, strict=True):
            np.add.at(total, (places[:, None] if square else ..., places), values)  # type: ignore[arg-type]
        return total

    def _joint(self, rows: list[Evaluation]) -> Evaluation:
        value, scores, shares, exposures, *matrices, immigrants, _ = zip(*rows, strict=True)
        linear = self._gathered(scores), shares[0], self._gathered(exposures)
        information, curvature = (
            None if each[0] is None else self._gathered(each, square=True) for each in matrices
        )
        return Evaluation(sum(value), *linear, information, curvature, sum(immigrants, ()))

    def penalty(self, theta: Floats) -> tuple[float, Floats, Floats] | None:
        """What is added to the value, the score and the information. None forbids `theta`.

        A vector stands for a diagonal information.
        """
        baseline, first = self.form, self.kernel.stop
        places = first + np.r_[LEVEL, baseline.heights]
        score, information = np.zeros((2, len(theta)))
        score[places] = _IMAGINED_IMMIGRANTS / theta[places]
        information[places] = score[places] / theta[places]
        value = _IMAGINED_IMMIGRANTS * float(np.log(theta[places]).sum())
        if baseline.groups > 1:
            places = first + np.r_[baseline.mixture]
            score[places], information[places] = -theta[places] / _MIXTURE_SD**2, _MIXTURE_SD**-2
            value += float(score[places] @ theta[places]) / 2
        return value, score, information

    def evaluate(self, theta: Floats, hessian: bool = True) -> Search[Evaluation | None]:
        """The penalised log-likelihood. None where it is minus infinity."""
        if not (penalty := self.penalty(theta)):
            return None
        answers = yield [Request(*pair, hessian) for pair in self.by_row(theta)]
        if len(rows := [answer for answer in answers if answer]) < len(answers):
            return None
        at, (value, score, information) = self._joint(rows) if self.places else rows[0], penalty
        at.scores[...] += at.shares[:, None] * score
        if at.information is not None and information.ndim == 1:
            at.information.flat[:: len(theta) + 1] += information
        elif at.information is not None:
            at.information[...] += information
        return at._replace(value=at.value + value)
