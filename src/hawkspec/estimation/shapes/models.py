"""From an estimate to a model."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from hawkspec._support.errors import InputError, warn
from hawkspec.estimation.classwise import Classwise
from hawkspec.estimation.shapes.parametric import Form, fitted_matrix, stable_factor
from hawkspec.model.hawkes import Hawkes
from hawkspec.model.mark_law import MarkLaw
from hawkspec.model.marked import mean_matrix, with_law
from hawkspec.model.training import sample_of, with_total
from hawkspec.parts.baseline import Baselines
from hawkspec.parts.kernels import Tabulated
from hawkspec.parts.matrix import Matrix, norms_of, scaled
from hawkspec.parts.stability import CRITICAL, growth

if TYPE_CHECKING:
    from hawkspec.estimation.result import Estimate

_AT_ONCE = 0.02  # Of the first cell.
_MATERIAL_MASS = 0.1  # The norm within one bin from which a smooth form is warned of. A convention.
_LEAST_KEPT = 0.1  # Of a fitted baseline, however much of the rate another form explains.


def _tabulated(fit: Estimate) -> Matrix:
    edges, values = fit.edges, fit.values
    if fit.covariance._bar:  # Spread over the first cell, these children would leave their bin.
        edges = np.insert(edges, 1, edges[1] * _AT_ONCE)
        values = np.concatenate([values[:1].clip(0) * (1 / _AT_ONCE), values])
        values[1] = values[1].clip(max=0)
        values[0] += values[1]
    return tuple(tuple(Tabulated(edges, v) for v in row) for row in values.transpose(1, 2, 0))


def _baseline(fit: Estimate, matrix: Matrix, form: Form) -> Baselines:
    baseline = fit._model_rates - norms_of(matrix) @ fit._model_rates
    if fitted := fit._fitted_baseline:
        factors = 1.0 if form == "tabulated" else np.maximum(baseline / fitted.mean, _LEAST_KEPT)
        levels = fitted.values * factors
        return (
            [Tabulated(fitted.edges, level) for level in levels.T] if len(levels) > 1 else levels[0]
        )
    if baseline.min() < 0:
        warn(
            f"the baseline of component {fit.names[baseline.argmin()]!r} comes out negative "
            f"({baseline.min():.3g}) and was set to 0, so the model's rates exceed the data's"
        )
    return np.maximum(baseline, 0.0)


def _mark_law(fit: Estimate, classwise: Classwise) -> MarkLaw:
    """A class that only a symmetry fills draws from its like in the other components."""
    classes = classwise.solver.classes
    values = (
        classwise.quantiles(slice(n, n + 1) if count else slice(n % classes, None, classes))
        for n, count in enumerate(classwise.covariance.counts.tolist())
    )
    return MarkLaw(fit.covariance._class_edges or (), classwise.shares, tuple(values))


def _marked(fit: Estimate, classwise: Classwise, form: Form, terms: int | None) -> Hawkes:
    matrices = []
    for m, shares in enumerate(classwise.shares.T):
        # An empty class takes the mean kernel, in case later data fills it.
        values = np.where(shares > 0, classwise.unfolded(classwise.values)[..., m], fit.values)
        one = fit._replace(values=values, _classwise=None)
        if form == "tabulated":
            matrices.append(_tabulated(one))
        else:
            one = one._replace(_known_influences=classwise.unfolded(classwise.influences)[..., m])
            matrices.append(fitted_matrix(one, form, terms, np.where(shares > 0, shares, 1.0)))
    if (factor := stable_factor(mean_matrix(matrices, classwise.shares))) != 1:
        matrices = [scaled(matrix, factor) for matrix in matrices]
    baseline = _baseline(fit, mean_matrix(matrices, classwise.shares), form)
    return with_law(baseline, matrices, _mark_law(fit, classwise), fit.names)


def to_model(fit: Estimate, form: Form, terms: int | None) -> Hawkes:
    model = _without_states(fit, form, terms)
    model._states = fit._states
    if fit._grid.drift:
        model._flattened = "drift="
    elif fit._choices.seasonal and not fit._fitted_baseline:
        model._flattened = "seasonal=True"
    if records := fit.covariance._records:
        samples = [
            sample_of(
                record.start, record.moments.duration, record.moments.counts, record.provenance
            )
            for record in records
        ]
        model._training = with_total(samples)
    return model


def _without_states(fit: Estimate, form: Form, terms: int | None) -> Hawkes:
    matrix = _tabulated(fit)
    if form == "tabulated" and (ratio := growth(matrix)) >= CRITICAL:
        raise InputError(
            f"the estimate is explosive (branching ratio {ratio:.4g}), so it is no model; "
            'use to_model("exponential"), which is held below 1'
        )
    if fit._classwise:
        return _marked(fit, fit._classwise, form, terms)
    if (
        form != "tabulated"
        and fit.covariance._bar
        and fit.values[0].max() * fit.edges[1] > _MATERIAL_MASS
    ):
        warn(
            f"much of the kernel lies within a bin of {fit.covariance._bar:g} s, where its shape "
            "is unknown, so this form's counts may vary less than the data's; the tabulated model "
            "keeps their variance"
        )
    matrix = matrix if form == "tabulated" else fitted_matrix(fit, form, terms)
    return Hawkes(_baseline(fit, matrix, form), matrix, names=fit.names)
