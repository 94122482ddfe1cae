"""What the likelihood asks of a kernel's form.

A feature is the derivative of a component's intensity in one of the kernel's parameters.
"""

from typing import NamedTuple, Protocol

import numpy as np

from hawkspec._native.likelihood.level_sums import CROSS
from hawkspec._support.types import Floats
from hawkspec.likelihood.batches import Batch

OWN_WEIGHTS = np.empty((0, 0))  # Each event's inverse intensity, and its square.


class Given(NamedTuple):
    """What the baseline tells the basis."""

    baselines: Floats  # [piece]
    presence: Floats  # [piece]: the chance that the component is not silenced there.
    weights: Floats = OWN_WEIGHTS  # [row, event], with the rows of `level_sums`.
    rows: int = CROSS + 1  # Of weights to sum the features with. With 0, none is summed.


class Clipping(NamedTuple):
    """By piece, where the intensity is below zero. The sums run over its zeros."""

    time: Floats
    bends: Floats  # Of the inverse slope.
    crossed: Floats  # [piece, feature]: of the features over the slope.


class Sample(NamedTuple):
    """The part of the outer products that is measured on only some of the events."""

    outer: Floats | None
    events: int
    diagonal: Floats  # From all of them.


class Sums(NamedTuple):
    """Over one component's events in one batch."""

    excited: Floats  # [event]: the kernel's part of the intensity. Only with `OWN_WEIGHTS`.
    areas: Floats  # [piece]: its integral. All integrals leave out where the intensity is clipped.
    weighted: Floats  # [piece, row of weights, feature]
    integrals: Floats  # [piece, feature]
    outer: Floats | None = None  # Of the features times the `ROOT` weights, for a Hessian.
    sample: Sample | None = None  # More of that.
    curvature: Floats | None = None  # What the features' own derivatives add to the Hessian.
    clipping: Clipping | None = None


class Basis(Protocol):
    @property
    def size(self) -> int: ...

    def sums(
        self, batch: Batch, target: int, theta: Floats, given: Given, hessian: bool, threads: int
    ) -> Sums | None:
        """None if some event has no intensity."""

    def offspring(self, theta: Floats, duration: float) -> Floats:
        """``[j]``: an event's mean number of children before its realization ends."""
