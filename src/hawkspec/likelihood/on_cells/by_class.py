"""The likelihood of the times given the marks, with a kernel for each class of them."""

from dataclasses import replace

import numpy as np

from hawkspec._support.types import Floats
from hawkspec.estimation.classwise import Classwise
from hawkspec.estimation.result import Estimate
from hawkspec.events.classes import Edges
from hawkspec.events.variables import Variable
from hawkspec.likelihood.batches import Source
from hawkspec.likelihood.on_cells.design import make_design
from hawkspec.likelihood.on_cells.likeliest import fit_cells
from hawkspec.likelihood.on_cells.tail import with_tail

_TOP_PART = 0.25  # Of the top class's events. A choice: the tail of its marks, yet not too few.
_FEWEST_IN_IT = 500  # Events. A choice: with fewer, its kernel would add more noise than it mends.


def _finer_edges(classwise: Classwise, edges: Edges) -> Edges:
    """With the top class in two parts, if it has the events for that.

    The likelihood weights an event down by its own excitation, so it understates the mean of a
    class with a long tail of marks.
    """
    marks = np.sort(classwise.quantiles(slice(len(edges), None, len(edges) + 1)))
    if not len(marks) or not edges:
        return edges
    cut = float(marks[int(len(marks) * (1 - _TOP_PART))])
    enough = (marks > cut).mean() * classwise.counts[:, -1].mean() >= _FEWEST_IN_IT
    return (*edges, cut) if enough else edges


def likeliest_by_class(
    spectral: Estimate, source: Source, variables: tuple[Variable, ...]
) -> Estimate:
    classwise, edges, d = spectral._classwise, spectral.covariance._class_edges, len(spectral.names)
    assert classwise and edges is not None
    longer = with_tail(spectral)
    assert longer._classwise
    design = make_design(longer, source, fine := _finer_edges(classwise, edges), variables)
    owners, classes = np.divmod(np.arange(d * (len(fine) + 1)), len(fine) + 1)
    asked = owners * (len(edges) + 1) + classes.clip(0, len(edges))
    values, influences, rest = fit_cells(design, longer._classwise.values[..., asked])
    parts = (asked[:, None] == np.arange(classwise.values.shape[-1])) * design.census.sources[
        :, None
    ]
    parts = parts / parts.sum(axis=0).clip(1)

    def by_class(values: Floats) -> Floats:
        return classwise.evened(values @ parts)

    fitted = replace(classwise, values=by_class(values), known_influences=by_class(influences))
    return spectral._replace(values=fitted.mean(fitted.values), _classwise=fitted, **rest)
