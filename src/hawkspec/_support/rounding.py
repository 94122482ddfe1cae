"""Round numbers, for what the library chooses or advises."""

import math

COARSE = (1, 2, 5)  # The preferred numbers with three to a decade,
FINE = (1, 1.5, 2, 3, 4, 5, 7)  # and with seven.


def _ladder(value: float, rungs: tuple[float, ...]) -> list[float]:
    exponent = math.floor(math.log10(value))
    return [float(f"{rung}e{e}") for e in range(exponent - 1, exponent + 2) for rung in rungs]


def round_down(value: float, rungs: tuple[float, ...] = COARSE) -> float:
    """To one of `rungs` times a power of ten."""
    return max(x for x in _ladder(value, rungs) if x <= value * (1 + 1e-8))


def round_up(value: float, rungs: tuple[float, ...] = COARSE) -> float:
    return min(x for x in _ladder(value, rungs) if x >= value * 0.999)


def on_clock(step: float, clock: float) -> float:
    """The nearest whole number of ticks, and a short decimal where it is one."""
    if not clock:
        return step
    exact = max(round(step / clock), 1) * clock
    short = float(f"{exact:.12g}")
    return short if abs(short / exact - 1) < 1e-14 else exact


def significant(value: float) -> float:
    """To two digits, which changes a length too little to change an estimate."""
    return float(f"{value:.2g}")
