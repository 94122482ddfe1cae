"""Which components share their unknowns: by a symmetry, or as classes of one component's marks."""

from typing import NamedTuple

import numpy as np

from hawkspec._support.types import Floats, Ints
from hawkspec.estimation.likelihood.design import Design
from hawkspec.estimation.solvers.dispatch import Solver


class Problem(NamedTuple):
    """Component i's parameters are ``scales[i] * unknowns[places[i]]``."""

    places: dict[int, Ints]
    scales: dict[int, float]

    @property
    def size(self) -> int:
        return int(max(places.max() for places in self.places.values())) + 1

    def parameters(self, unknowns: Floats) -> dict[int, Floats]:
        return {i: self.scales[i] * unknowns[..., places] for i, places in self.places.items()}

    def gathered(self, by_component: dict[int, Floats]) -> Floats:
        """Sum slopes, along the last axis, onto the unknowns."""
        first = next(iter(by_component.values()))
        if len(self.places) == 1 and self.size == first.shape[-1]:
            return first
        total = np.zeros((self.size, *first.shape[:-1]))
        for i, values in by_component.items():
            if len(np.unique(places := self.places[i])) == len(places):
                total[places] += self.scales[i] * values.T
            else:
                np.add.at(total, places, self.scales[i] * values.T)
        return total.T


class Sharing(NamedTuple):
    """What each of the fitted components is: a class of marks, with its share of its owner."""

    solver: Solver
    owners: Ints
    classes: Ints
    shares: Floats

    @staticmethod
    def unmarked(solver: Solver, d: int) -> "Sharing":
        return Sharing(solver, np.arange(d), np.zeros(d, np.int64), np.ones(d))

    def _row(self, owner: int) -> tuple[int, Ints]:
        """The owner's problem, and what each source is to it."""
        if self.solver.structure == "general":
            return owner, self.owners
        if self.solver.structure == "symmetric":
            return 0, (self.owners != owner).astype(np.int64)
        image, images = self.solver.partners[owner], np.take(self.solver.partners, self.owners)
        if image == owner:
            return owner, np.minimum(self.owners, images)
        return min(owner, image), self.owners if owner < image else images

    def problems(self, design: Design) -> list[Problem]:
        rows: dict[int, dict[int, Ints]] = {}
        for i, owner in enumerate(self.owners.tolist()):
            row, roles = self._row(owner)
            rows.setdefault(row, {})[i] = roles * (self.classes.max() + 1) + self.classes
        cells, found = len(design.edges) - 1, []
        for members in rows.values():
            used = np.unique(list(members.values()))
            profile = len(used) * cells + np.arange(len(design.knots))
            places = {
                i: np.append(np.add.outer(used.searchsorted(roles) * cells, range(cells)), profile)
                for i, roles in members.items()
            }
            found.append(Problem(places, {i: float(self.shares[i]) for i in members}))
        return found
