"""The whole study, section by section."""

import textwrap
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from hawkspec.cli.paper import markets, simulations
from hawkspec.cli.paper.cases import Section
from hawkspec.model.simulation import random_generator

_BUND = ("self negligible", "0.095, -0.99")
_DAX = ("of the same order", "not given")
FIGURES = (
    "kernels",
    "errors",
    "trades",
    "mid",
    "simulated-trades",
    "simulated-bund-mid",
    "simulated-dax-mid",
)


def run(folder: Path, seed: int, trades: Any, quotes: Any) -> Iterator[Section]:
    """Write the figures into `folder`. A user's `trades` and `quotes` replace simulated days."""
    rng = random_generator(seed)
    yield simulations.kernels(folder, rng)
    yield simulations.errors(folder, rng)
    remark = "The paper's column is for Bund futures in 2009."
    if trades is not None:
        yield markets.trades(trades, "Your trades", folder / "trades.png", remark)
    if quotes is not None:
        yield markets.mid_prices(quotes, "Your mid prices", folder / "mid.png", remark, _BUND)
    if trades is not None or quotes is not None:
        return
    remark = f"{markets.SIMULATED} The true kernel is 0.099 (t + 0.01)^-1.05 up to 100 s."
    days = markets.simulated_days(markets.TRADES, rng)
    yield markets.trades(
        days, "SIMULATED Bund-like trades", folder / "simulated-trades.png", remark
    )
    for name, model, paper in (("Bund", markets.BUND_MID, _BUND), ("DAX", markets.DAX_MID, _DAX)):
        remark = (
            f"The true norms are {model.norms[0, 0]:.3f} and {model.norms[0, 1]:.3f}, and the true "
            "exponent is -0.99. A step of 0.5 s does not resolve the kernel's peak, which shifts "
            "some mass between self and cross: a negative self kernel can be an effect of the step."
        )
        days = markets.simulated_days(model, rng)
        path = folder / f"simulated-{name.lower()}-mid.png"
        yield markets.mid_prices(days, f"SIMULATED {name}-like mid prices", path, remark, paper)


def as_markdown(section: Section) -> str:
    rows: list[Sequence[str]] = [("quantity", "paper", "ours"), *section.rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, ["-" * width for width in widths])
    table = "\n".join(f"| {' | '.join(map(str.ljust, row, widths))} |" for row in rows)
    return f"## {section.title}\n\n{table}\n\n{textwrap.fill(section.remark, 100)}\n"
