"""Removal of the intraday profile that realizations share.

Each day's expected count in a cell of time is its level times the common profile. What the cells'
departures from the day's mean add to the covariance is replaced by what their departures from that
expectation add. Those residuals are inflated by the day's own share in the profile, which makes the
correction unbiased with no smoothing to choose.
"""

import numpy as np

from hawkspec._support.errors import InputError
from hawkspec._support.evidence import LEVEL
from hawkspec._support.types import Array, Floats
from hawkspec.moments.covariance import Covariance, from_records
from hawkspec.moments.grids import Grid
from hawkspec.moments.records import Moments, Record

_FITTING_ROUNDS = 20  # Of fitting levels and profile in turn. Days of equal length need only one.
_PROFILE_PARTS = 12  # Of a realization, on which a shared profile is tested.
_BUILDING_UP = 3  # Parts, at most.
# The rate's relative spread. A drift takes up a fainter profile, where that matters.
_LEAST_CONTRAST = 0.1
_SHORTER = 0.25  # The share of the events that may lie in realizations too short for that test.


def _regrouped(values: Floats, group: int) -> Floats:
    return np.add.reduceat(values, np.arange(0, len(values), group))


def _ratio(above: Floats, below: Floats) -> Floats:
    return above / np.where(below > 0, below, np.inf)


def _departures(days: list[Moments], cell: float) -> list[tuple[Floats, Floats]]:
    """Per day and cell, the count less the day's mean, and less the seasonal expectation."""
    own = [day.on_cells(cell) for day in days]
    cells = max(map(len, own))
    counts = np.array([np.pad(values, ((0, cells - len(values)), (0, 0))) for values in own])
    exposure = np.array([np.diff(day.cell_edges(cells, cell)) for day in days])[..., None]
    totals = counts.sum(axis=1, keepdims=True)
    level = _ratio(totals, exposure.sum(axis=1, keepdims=True))
    from_mean = counts - level * exposure
    for _ in range(_FITTING_ROUNDS):
        profile = _ratio(counts.sum(axis=0), (level * exposure).sum(axis=0))
        level = _ratio(totals, (profile * exposure).sum(axis=1, keepdims=True))
    share = _ratio(level * exposure, (level * exposure).sum(axis=0))
    residual = _ratio(counts - level * profile * exposure, np.sqrt(np.maximum(1 - share, 0.0)))
    residual = np.where(share < 0.999, residual, from_mean)  # No other day covers that cell.
    return [(a[: len(n)], b[: len(n)]) for a, b, n in zip(from_mean, residual, own, strict=True)]


def _by_window(records: list[Record], cell: float) -> list[tuple[Floats, Floats]]:
    """Mornings share one profile, and afternoons another."""
    found: dict[int, tuple[Floats, Floats]] = {}
    for window in {record.provenance.window for record in records}:
        own = [n for n, record in enumerate(records) if record.provenance.window == window]
        found |= dict(zip(own, _departures([records[n].moments for n in own], cell), strict=True))
    return [found[n] for n in range(len(records))]


def _interpolated(at: Floats, nodes: Floats, values: Floats) -> Floats:
    """Linear interpolation along the first axis, constant beyond the ends."""
    position = np.interp(at, nodes, np.arange(len(nodes)))
    left = np.minimum(position.astype(int), len(nodes) - 2)
    weight = (position - left).reshape(*at.shape, *[1] * (values.ndim - 1))
    return values[left] * (1 - weight) + values[left + 1] * weight


def _lagged_products(masses: Floats, cell: float, day: Moments, lags: Floats) -> Floats:
    """[block, lag, i, j]: the integral of ``x_i(t) x_j(t - lag)`` for x even within each cell."""
    edges = day.cell_edges(len(masses), cell)
    whole = np.arange(lags[0] // cell, lags[-1] // cell + 2) * cell
    corners = np.unique(np.concatenate([whole, whole[:-1] + edges[-1] - edges[-2]]))
    running = np.vstack([np.zeros(masses.shape[1]), masses.cumsum(axis=0)])
    earlier = np.diff(_interpolated(edges[:, None] - corners, edges, running), axis=0)
    products = (masses / np.diff(edges)[:, None])[:, None, :, None] * earlier[:, :, None, :]
    so_far = np.concatenate([np.zeros_like(products[:1]), products.cumsum(axis=0)])
    by_block = np.diff(_interpolated(day.edges, edges, so_far), axis=0)
    return _interpolated(lags, corners, by_block.swapaxes(0, 1)).swapaxes(0, 1)


def _corrected(day: Moments, departures: tuple[Floats, Floats], cell: float, grid: Grid) -> Moments:
    sums = day.sums.copy()
    groups = np.maximum(np.rint(grid.widths / cell), 1).astype(int)
    for group in np.unique(groups):
        rows = groups == group
        removed, added = (
            _lagged_products(_regrouped(masses, group), cell * group, day, grid.lags[rows])
            for masses in departures
        )
        sums[:, rows] += (added - removed) * grid.widths[rows, None, None]
    return day.replace(sums=sums, total=sums.sum(axis=0))


def without_seasonality(covariance: Covariance) -> Covariance:
    records = [record for record in covariance._records if record.moments.duration > 0]
    if len(records) < 2:
        raise InputError(
            f"seasonal=True needs at least two realizations to find what they share, but has "
            f"{len(records)}; give one Events a day, or read with hours="
        )
    days = [record.moments for record in records]
    cell, grid = max(day.cell for day in days), covariance._grid
    corrected = [
        record._replace(
            moments=_corrected(record.moments, departures, cell, grid),
            slow=_corrected(record.slow, departures, cell, grid.slow)
            if grid.drift and record.slow
            else None,
        )
        for record, departures in zip(records, _by_window(records, cell), strict=True)
    ]
    return from_records(grid, covariance.names, corrected)


def unexplained_counts(covariance: Covariance, seasonal: bool) -> tuple[list[Array], float]:
    """Each day's counts on whole cells, less any shared profile; and the cells' length."""
    records = [record for record in covariance._records if record.moments.duration > 0]
    cell = max(record.moments.cell for record in records)
    if seasonal:
        return [rest[:-1] for _, rest in _by_window(records, cell)], cell
    days = (record.moments for record in records)
    return [(day.profile if day.cell == cell else day.on_cells(cell))[:-1] for day in days], cell


def _share_a_profile(days: list[Moments]) -> bool:
    """An analysis of variance of their shapes, on the parts of a usual length."""
    from scipy.special import fdtrc

    durations, events = zip(*((day.duration, day.counts.sum()) for day in days), strict=True)
    length = 0.99 * float(np.quantile(durations, _SHORTER, weights=events, method="inverted_cdf"))
    parts = [day.counts_in_parts(_PROFILE_PARTS, length) for day in days if day.duration >= length]
    counts = np.array([part.sum(axis=1) for part in parts if part.any()])
    if len(counts) < 2:
        return False
    shapes = counts / counts.mean(axis=1, keepdims=True)
    # A process that starts with no past builds up to its rate, which is no profile.
    is_rising = np.diff(shapes.mean(axis=0)[: _BUILDING_UP + 1]) > 0
    shapes = shapes[:, np.append(is_rising, False).argmin() :]
    between, freedom = shapes.mean(axis=0).var(ddof=1), shapes.shape[1] - 1
    within = shapes.var(axis=0, ddof=1).mean() * _PROFILE_PARTS / (_PROFILE_PARTS - 1) / len(shapes)
    if between - within < _LEAST_CONTRAST**2:
        return False
    # Copies of one realization share its noise, which is no profile.
    return bool(within and fdtrc(freedom, freedom * (len(shapes) - 1), between / within) < LEVEL)


def shows_profile(covariance: Covariance) -> bool:
    """Whether the realizations of any window of the day share one."""
    by_window: dict[int, list[Moments]] = {}
    for record in covariance._records if covariance.realizations > 1 else ():
        if record.moments.counts.any() and record.moments.duration:
            by_window.setdefault(record.provenance.window, []).append(record.moments)
    return any(map(_share_a_profile, by_window.values()))
