"""Averages over what a structure takes to be alike. Components may be split by marks."""

import re
from typing import NamedTuple

import numpy as np

from hawkspec._support.errors import InputError
from hawkspec._support.types import Array, Floats

_OPPOSITES = {"up": "down", "ask": "bid", "buy": "sell"}
_OPPOSITES |= {second: first for first, second in _OPPOSITES.items()}
_SIDED_WORD = re.compile(rf"(?<![a-z])({'|'.join(_OPPOSITES)})(?![a-z])")


def diagonal_and_off(matrices: Array) -> tuple[Array, Array]:
    """The means of the diagonal and of the other entries, over the last two axes."""
    d = matrices.shape[-1]
    trace = np.trace(matrices, axis1=-2, axis2=-1)
    return trace / d, (matrices.sum(axis=(-2, -1)) - trace) / max(d * d - d, 1)


def exchangeable(diagonal: Array, off: Array, d: int) -> Array:
    return np.where(np.eye(d, dtype=bool), diagonal[..., None, None], off[..., None, None])


def symmetrised(matrices: Array) -> Array:
    """The average over all permutations of the components."""
    return exchangeable(*diagonal_and_off(matrices), matrices.shape[-1])


def mirror_partners(names: tuple[str, ...]) -> tuple[int, ...]:
    """Each component's image. Where no name has a side, neighbours are paired."""
    keys = [name.lower() for name in names]
    images = [_SIDED_WORD.sub(lambda word: _OPPOSITES[word[0]], key) for key in keys]
    if images == keys and not len(names) % 2:
        return tuple(n ^ 1 for n in range(len(names)))
    if images == keys or sorted(images) != sorted(set(keys)):
        raise InputError(
            f'structure="mirror" swaps up with down, ask with bid and buy with sell, or else '
            f"neighbours, but the components {names} do not pair up; name them so, or use "
            'structure="general"'
        )
    return tuple(map(keys.index, images))


class Symmetry(NamedTuple):
    """With `partners`, the mirror; without, every permutation."""

    partners: tuple[int, ...] = ()
    classes: int = 1

    def _images(self) -> Array:
        return np.add.outer(np.multiply(self.partners, self.classes), range(self.classes)).ravel()

    def of_vectors(self, values: Array) -> Floats:
        if self.partners:
            return (values + values[..., self._images()]) / 2
        by_class = values.reshape(*values.shape[:-1], -1, self.classes)
        return np.tile(by_class.mean(axis=-2), by_class.shape[-2])

    def of_matrices(self, values: Array) -> Floats:
        if self.partners:
            images = self._images()
            return (values + values[..., images[:, None], images]) / 2
        d = values.shape[-1] // self.classes
        by_class = values.reshape(*values.shape[:-2], d, self.classes, d, self.classes)
        averaged = symmetrised(np.moveaxis(by_class, (-4, -2), (-2, -1)))
        return np.moveaxis(averaged, (-2, -1), (-4, -2)).reshape(values.shape)

    def largest_alike(self, matrix: Floats) -> Floats:
        if self.partners:
            return np.maximum(matrix, matrix[np.ix_(self.partners, self.partners)])
        itself = np.eye(len(matrix), dtype=bool)
        return np.where(itself, matrix[itself].max(), matrix[~itself].max(initial=-np.inf))

    def leaders(self, d: int) -> list[int]:
        """The components whose contrasts are not just another's with the sign changed."""
        if self.partners:
            return [i for i, image in enumerate(self.partners) if i <= image]
        return list(range(1 if d == 2 else d))

    def freedom(self, d: int) -> int:
        """How many independent contrasts a vector has."""
        return d - len(self.leaders(d)) if self.partners else d - 1
