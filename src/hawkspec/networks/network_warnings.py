"""The warnings and notes on a network."""

from collections.abc import Iterator

import numpy as np

from hawkspec._support.errors import Note
from hawkspec._support.rounding import round_down
from hawkspec._support.types import Array
from hawkspec.networks.discovery import BEYOND_CHANCE, CLEAR, FEWEST_FOR_COMMON
from hawkspec.networks.links import Links
from hawkspec.networks.scales import Scales
from hawkspec.networks.terms import CENTRING
from hawkspec.networks.traces import Sums
from hawkspec.parts.matrix import ratio_of

# These are choices, which trade a warning too many against a wrong number that passes.
FEW_EVENTS = 100  # Of a component. Even a norm of 0.1 then means only ten children.
_MATERIAL = 0.05  # In a norm, or as a share of the events or of the norms.
_MOSTLY_SLOW = 0.25  # Of the norms, an octave or more into the slow scales: a warning, not a note.


def _some(names: tuple[str, ...], which: Array) -> str:
    listed = [repr(names[n]) for n in np.flatnonzero(which)]
    return ", ".join(listed[:3]) + (f" and {len(listed) - 3} more" if listed[3:] else "")


def _shared_stamps(sums: Sums, clock: float) -> Array:
    """The components with a material share of events on others' stamps, beyond chance."""
    chance = np.outer(sums.counts, sums.counts) * clock / sums.duration
    excess = sums.coincidences - chance - np.diag(sums.counts)
    real = excess > BEYOND_CHANCE * np.sqrt(chance + 1)
    return excess.sum(axis=1, where=real) > _MATERIAL * sums.counts


def _late_mass(scales: Scales, links: Links, max_lag: float | None) -> str | None:
    times, total = scales.times[: scales.tested], np.abs(links.norms).sum()
    first = min(times[scales.slow], default=times[-1])
    late = np.abs(links.masses[:, times >= first].sum(axis=1))
    share = late[late > CLEAR * links.stderr[links.linked]].sum() / (total or 1)
    if share <= 2 * _MATERIAL or first <= 2 * scales.clock:
        return None
    where = f"{min(share, 1):.0%} of the links' norms lies at time scales from {first:.2g} s on"
    if max_lag and not scales.slow[-1]:
        return f"{where}, the longest searched, so they may go on beyond max_lag; raise it"
    text = (
        f"{where}, where a drifting baseline and a long kernel look the same; "
        f"max_lag={round_down(first):g} shows the links without them"
    )
    return text if abs(links.masses[:, times > first].sum()) > _MOSTLY_SLOW * total else Note(text)


def _linear_bias(scales: Scales, links: Links) -> str | None:
    masses = links.masses[links.linear[np.nonzero(links.linked)[0]]]
    reason = "some links keep their least-squares fit"
    longest = np.abs(masses @ scales.times[: scales.tested]).max(initial=0)
    if (bias := CENTRING * longest / scales.length) > _MATERIAL:
        return f"{reason}, which lowers norms by up to {bias:.2f} on realizations this short"
    if (masses.sum(axis=1) < -2 * _MATERIAL).any():
        text = f"{reason}, which understates strong inhibition"
        if links.common or links.drifting.any():  # Refining would take those for links.
            return Note(text)
        return f"{text}; to_model().refine() does not"
    return None


def check_network(
    names: tuple[str, ...],
    sums: Sums,
    scales: Scales,
    links: Links,
    max_lag: float | None,
) -> Iterator[str]:
    d = len(names)
    if (thin := sums.counts < FEW_EVENTS).any():
        yield f"{_some(names, thin)} had under {FEW_EVENTS} events, so most links are missed"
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
    if scales.suspected and d < FEWEST_FOR_COMMON:
        yield (
            f"a common input cannot be told from links among fewer than {FEWEST_FOR_COMMON} "
            "components, so none was removed; add more of those that share it"
        )
    elif scales.suspected or (scales.common and links.common):
        text = "an input that the components share was removed, with any links that all pairs have"
        yield Note(text if links.common else "the components show no common input")
    elif links.common or (
        d >= FEWEST_FOR_COMMON and np.mean(links.norms[~np.eye(d, dtype=bool)] > 0) > 0.5
    ):
        yield (
            "most pairs excite each other a little, as they seem to when all components share an "
            "input; then most links are false. If there is one, common=True removes it"
        )
    yield from filter(None, [_late_mass(scales, links, max_lag), _linear_bias(scales, links)])
    if (growth := ratio_of(links.norms)) >= 1:
        yield f"the branching ratio ({growth:.3f}) is not below 1, so this is no stable model"
