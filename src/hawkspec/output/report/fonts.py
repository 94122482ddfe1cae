"""Names in any script: drawn with an installed font that has their letters, or else by number."""

import contextlib
from functools import cache

from matplotlib import font_manager, rcParams
from matplotlib.axes import Axes


@cache
def _letters(path: str) -> frozenset[int]:
    with contextlib.suppress(RuntimeError, OSError):
        return frozenset(font_manager.get_font(path).get_charmap())
    return frozenset()


@cache
def _installed() -> list[font_manager.FontEntry]:
    """Matplotlib's own list dates from its first run."""
    manager = font_manager.fontManager
    for path in set(font_manager.findSystemFonts()) - {font.fname for font in manager.ttflist}:
        with contextlib.suppress(RuntimeError, OSError, ValueError):
            manager.addfont(path)
    return sorted(manager.ttflist, key=lambda font: ("Sans" not in font.name, font.name))


@cache
def _family_with(letter: str) -> str | None:
    """Empty if the default font has it, and None if no font has."""
    if ord(letter) in _letters(str(font_manager.findfont(font_manager.FontProperties()))):
        return ""
    usable = (
        f
        for f in _installed()
        if f.style == "normal" and "Last Resort" not in f.name and "Emoji" not in f.name
    )
    return next((font.name for font in usable if ord(letter) in _letters(font.fname)), None)


def drawable(text: str) -> str:
    return "".join(
        c if c.isprintable() and _family_with(c) is not None else ascii(c)[1:-1] for c in text
    )


def legible(names: tuple[str, ...]) -> tuple[str, ...]:
    """Those that no font can draw become their index."""
    return tuple(name if drawable(name) == name else f"#{n}" for n, name in enumerate(names))


def with_fonts(ax: Axes) -> Axes:
    """Give each text the fonts that its letters need."""
    # Asking for every text would make all ticks, which takes longer than the rest of a plot.
    ticks = (vars(axis).get("majorTicks", ()) for axis in (ax.xaxis, ax.yaxis))
    texts = [ax.title, ax.xaxis.label, ax.yaxis.label, *ax.texts]
    texts += [tick.label1 for made in ticks for tick in made]
    for text in texts + (legend.get_texts() if (legend := ax.get_legend()) else []):
        if not (words := text.get_text()).isascii():
            needed = dict.fromkeys(filter(None, map(_family_with, words)))
            text.set_fontfamily([*rcParams["font.family"], *needed])
    return ax
