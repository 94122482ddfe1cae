"""The fourth stage of `estimate`: from a covariance and its choices to the spectral estimate."""

from __future__ import annotations

from functools import partial

from hawkspec._support.errors import InputError, Messages
from hawkspec.estimation.assessing import assess
from hawkspec.estimation.baselines.removal import (
    prepared,
)
from hawkspec.estimation.choosing import Chosen
from hawkspec.estimation.classwise import Classwise
from hawkspec.estimation.inference.data_warnings import (
    bars_note,
)
from hawkspec.estimation.inference.short import (
    without_shortfall,
)
from hawkspec.estimation.inference.structure import choose_structure
from hawkspec.estimation.inference.symmetry import check_symmetry
from hawkspec.estimation.inference.warnings import (
    noise_note,
)
from hawkspec.estimation.regimes import change_of_regime
from hawkspec.estimation.request import Request
from hawkspec.estimation.result import Estimate
from hawkspec.estimation.solvers.dispatch import (
    Solver,
    kernel_edges,
    solve,
)
from hawkspec.events.provenance import notes_of
from hawkspec.moments.covariance import require_events
from hawkspec.moments.grids import is_auto
from hawkspec.parts.inference import integrated


def solve_spectral(chosen: Chosen, request: Request, left_out: tuple[str, ...] = ()) -> Estimate:
    """Its warnings are looked for only when they are read."""
    try:
        return _solved(chosen, request, left_out)
    except InputError:
        covariance, choices = chosen.covariance, chosen.choices
        if not is_auto(request.drift) or choices.grid == covariance._grid or covariance._is_survey:
            raise
    # Nearly periodic events have no variance on slow scales that a drift could be taken from.
    as_it_is = covariance._replace(_choices=None), choices._replace(grid=covariance._grid)
    return _solved(Chosen(*as_it_is, chosen.notes), request, left_out)


def _solved(chosen: Chosen, request: Request, left_out: tuple[str, ...]) -> Estimate:
    covariance, choices, notes, _, values = chosen
    structure, is_one = request.structure, len(covariance.names) == 1
    require_events(covariance)
    factored = prepared(covariance, choices) if values is None else covariance
    by_class, classwise = factored._by_class, None
    messages: Messages = {}
    if structure == "auto" and not (is_one or by_class):
        solver, values, reason, messages["symmetry"] = choose_structure(factored, request.tail)
        notes = (*notes, f'chose structure="{solver.structure}": {reason}')
    else:
        if structure == "auto":
            structure = "symmetric" if is_one else "general"
        if values is None:
            solver, values = solve(factored, structure, request.tail, by_class)
        else:
            solver = Solver(structure, request.tail)
        if by_class:
            classwise = Classwise(by_class, solver, values)
            solver, values = solver._replace(classes=0), classwise.mean(values)
        if (
            not is_one
            and solver.symmetry
            and (check := check_symmetry(factored, solver.symmetry)).rejected
        ):
            messages["symmetry"] = f'{check}, but it was imposed; use structure="general"'

    edges = kernel_edges(choices.grid)
    if (
        request.drift is not None
        and covariance.realizations
        and not (choices.grid.drift or classwise)
    ):
        values = without_shortfall(values, edges, factored, solver, choices.uncentred)
    if (ends := choices.supports) is not None:
        if symmetry := solver.symmetry:  # Entries that are alike share the longest.
            ends = symmetry.largest_alike(ends)
        within = edges[:-1, None, None] < ends
        values = values * within
        if classwise:
            classwise.values = classwise.values * within.repeat(classwise.solver.classes, axis=2)

    if covariance._records and covariance._records[0].provenance.facts:
        notes = (*notes_of([record.provenance for record in covariance._records]), *notes)
    if not is_one or covariance._bar:
        about_data = noise_note(factored, integrated(edges, values)), bars_note(covariance)
        notes = (*notes, *filter(None, about_data))
    return Estimate._of(
        covariance=covariance,
        edges=edges,
        values=values,
        smoothed=False,
        _solver=solver,
        _choices=choices,
        _classwise=classwise,
        _chosen=left_out,
        _notes=notes,
        _known_factored=factored,
        _known_messages=partial(assess, chosen, request, messages),
        _late_note=change_of_regime,
    )
