"""The state of a live model. Arguments are bare arrays, which Numba takes fastest."""

from hawkspec._native.compiling.jit import Array, helper, kernel, reordering_kernel, unsigned
from hawkspec._native.intensity.decay import decay_and_jump, decay_factors


@helper
def _step(rates: Array, jumps: Array, terms: Array, elapsed: float, source: int) -> None:
    d = len(terms) - 1
    decay_factors(rates, elapsed, terms[d])
    for i in range(d):
        own, jump = terms[i], jumps[unsigned(source), i]
        decay_and_jump(own, terms[d], jumps[d, i])
        for m in range(len(rates)):
            own[m] += jump[m]


@kernel
def take_event(rates: Array, jumps: Array, terms: Array, elapsed: float, source: int) -> None:
    """Let time pass, and add an event; source d is none. The last row of `terms` is scratch."""
    _step(rates, jumps, terms, elapsed, source)


@kernel
def take_events(
    rates: Array, jumps: Array, terms: Array, now: float, times: Array, sources: Array
) -> None:
    for n in range(len(times)):
        _step(rates, jumps, terms, times[n] - now, sources[n])
        now = times[n]


@reordering_kernel
def add_terms(rates: Array, terms: Array, elapsed: float, out: Array) -> None:
    factors = terms[len(out)]
    decay_factors(rates, elapsed, factors)
    for i in range(len(out)):
        total = 0.0
        for m in range(len(rates)):
            total += terms[i, m] * factors[m]
        out[i] += total


@kernel
def add_table(
    ends: Array, values: Array, times: Array, sources: Array, size: int, at: float, out: Array
) -> None:
    """From the newest event back, so that one pointer moves through the cells."""
    cell = 0
    for n in range(size - 1, -1, -1):
        while at - times[n] >= ends[unsigned(cell)]:
            cell += 1
        if cell == len(ends) - 1:
            break
        for i in range(len(out)):
            out[i] += values[unsigned(sources[n]), unsigned(cell), i]
