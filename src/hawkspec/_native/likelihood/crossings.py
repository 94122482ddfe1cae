"""How long a constant plus decaying exponentials keeps its sign.

With the terms in order of rising rate, the sum at any later time is a weighted mean of its partial
sums now. The same holds for its second derivative, which gives a parabola that it cannot cross.
Stepping to that parabola's root never skips a zero, and closes in on one quadratically.
"""

import math

from hawkspec._native.compiling.jit import Array, inlined

# A step may pass a zero by this share of the terms' size. The area misplaced is about its square.
_OVERSHOOT = 1e-12


@inlined
def steady_step(
    constant: float, weights: Array, rates: Array, longest: float
) -> tuple[float, float, float]:
    """A time within `longest` for which the sign holds, and the sum and its slope now.

    `rates` ascend.
    """
    value = lowest = highest = constant
    slope = bend = lowest_bend = highest_bend = 0.0
    for m in range(len(rates)):
        fall = weights[m] * rates[m]
        value, slope, bend = value + weights[m], slope - fall, bend + fall * rates[m]
        lowest, highest = min(lowest, value), max(highest, value)
        lowest_bend, highest_bend = min(lowest_bend, bend), max(highest_bend, bend)
    if lowest >= 0.0 or highest < 0.0:
        return longest, value, slope
    room = abs(value) + _OVERSHOOT * (highest - lowest)
    approach, pull = (-slope, -lowest_bend) if value >= 0.0 else (slope, highest_bend)
    root = math.sqrt(approach * approach + 2.0 * pull * room)
    if approach > 0.0:
        step = 2.0 * room / (approach + root)
    else:
        step = (root - approach) / pull if pull > 0.0 else longest
    return (step if 0.0 < step < longest else longest), value, slope
