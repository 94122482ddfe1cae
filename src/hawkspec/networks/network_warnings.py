"""The warnings and notes on a network."""

from collections.abc import Iterator

import numpy as np

from hawkspec._support.errors import Note
from hawkspec._support.rounding import round_down
from hawkspec._support.types import Array
from hawkspec.networks.discovery import FEWEST_FOR_COMMON
from hawkspec.networks.links import Links
from hawkspec.networks.scales import Scales
from hawkspec.networks.terms import CENTRING
from hawkspec.networks.traces import Sums
from hawkspec.parts.matrix import ratio_of

_FEW_EVENTS = 100
_MATERIAL = 0.05
_WELL_PAST, _MOSTLY = 2.0, 0.25
_SIGMAS, _LATE_SIGMAS = 6.0, 3.0


def _some(names: tuple[str, ...], which: Array) -> str:
    listed = [repr(names[n]) for n in np.flatnonzero(which)]
    return ", ".join(listed[:3]) + f" and {len(listed) - 3} more" * bool(listed[3:])


def _shared_stamps(sums: Sums, clock: float) -> Array:
    """The components with a material share of events on others' stamps, beyond chance."""
    chance = np.outer(sums.counts, sums.counts) * clock / sums.duration
    excess = sums.coincidences - chance - np.diag(sums.counts)
    real = excess > _SIGMAS * np.sqrt(chance + 1)
    return (excess * real).sum(axis=1) > _MATERIAL * sums.counts


def _late_mass(scales: Scales, links: Links, max_lag: float | None) -> str | None:
    slow = scales.slow[: scales.tested] | (np.arange(scales.tested) == scales.tested - 1)
    late = np.abs(links.masses[:, slow].sum(axis=1))
    share = late[late > _LATE_SIGMAS * links.stderr[links.found]].sum()
    share /= np.abs(links.norms).sum() or 1.0
    if share <= 2 * _MATERIAL or (first := scales.times[slow.argmax()]) <= 2 * scales.clock:
        return None
    where = f"{min(share, 1):.0%} of the links' norms lies at time scales from {first:.2g} s on"
    if max_lag and not scales.slow[scales.tested - 1]:
        return f"{where}, the longest searched, so they may go on beyond max_lag; raise it"
    slower = np.abs(links.masses[:, scales.times[: scales.tested] >= _WELL_PAST * first].sum())
    return (str if slower > _MOSTLY * np.abs(links.norms).sum() else Note)(
        f"{where}, where a drifting baseline and a long kernel look the same; "
        f"max_lag={round_down(first):g} shows the links without them"
    )


def _linear_bias(scales: Scales, links: Links) -> str | None:
    own = links.masses[links.linear[np.nonzero(links.found)[0]]]
    reason = "some links keep their least-squares fit"
    short = CENTRING * np.abs(own @ scales.times[: scales.tested]).max(initial=0) / scales.length
    if short > _MATERIAL:
        return f"{reason}, which lowers norms by up to {short:.2f} on realizations this short"
    if own.sum(axis=1).min(initial=0.0) < -2 * _MATERIAL:
        text = f"{reason}, which understates strong inhibition"
        if links.common or links.drifting.any():  # Refining would take those for links.
            return Note(text)
        return f"{text}; to_model().refine() does not"
    return None


def _are_most_pairs_linked(links: Links) -> bool:
    others = ~np.eye(len(links.norms), dtype=bool)
    return len(others) >= FEWEST_FOR_COMMON and bool(np.mean(links.norms[others] > 0) > 0.5)


def check_network(
    names: tuple[str, ...],
    sums: Sums,
    scales: Scales,
    links: Links,
    max_lag: float | None,
) -> Iterator[str]:
    if (thin := sums.counts < _FEW_EVENTS).any():
        yield f"{_some(names, thin)} had under {_FEW_EVENTS} events, so most links are missed"
    if (shared := _shared_stamps(sums, scales.clock)).any():
        yield (
            f"the events of {_some(names, shared)} share stamps beyond chance. Such pairs have no "
            "direction, so the links and the norms leave them out, and an effect that is passed "
            f"on within one tick ({scales.clock:g} s) can show as a direct link. Use finer times; "
            "the branching ratio of estimate includes such pairs"
        )
    if (drifting := links.drifting).any():
        yield Note(
            f"the rates of {_some(names, drifting)} swing slowly. That was taken for a drifting "
            "baseline and not for links, which also leaves out any true excitation that slow"
        )
    if scales.suspected and len(names) < FEWEST_FOR_COMMON:
        yield (
            f"a common input cannot be told from links among fewer than {FEWEST_FOR_COMMON} "
            "components, so none was removed; add more of those that share it"
        )
    elif scales.suspected or (scales.common and links.common):
        found = "an input that the components share was removed, with any links that all pairs have"
        yield Note(found if links.common else "the components show no common input")
    elif links.common or _are_most_pairs_linked(links):
        yield (
            "most pairs excite each other a little, as they seem to when all components share an "
            "input; then most links are false. If there is one, common=True removes it"
        )
    yield from filter(None, [_late_mass(scales, links, max_lag)])
    yield from filter(None, [_linear_bias(scales, links)])
    if (growth := ratio_of(links.norms)) >= 1:
        yield f"the branching ratio ({growth:.3f}) is not below 1, so this is no stable model"
