"""The parts of a self-contained page. It has no scripts, and all names are escaped."""

import base64
import io
import re
from collections.abc import Callable, Iterable, Sequence
from html import escape

from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from hawkspec._support.files import MADE_BY, atomic_write
from hawkspec._support.types import PathLike
from hawkspec._version import __version__
from hawkspec.output.report.canvas import PANEL

Drawn = tuple[Callable[[Axes], object], str]  # And its caption.

_ONE_WORD = re.compile(r"(?<!\S)--[a-z][a-z-]*(?: \d+\b)?|\d+ s\b")
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2733; background: #fff;
       max-width: 68rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h1 { font-size: 1.6rem; margin-bottom: .2rem }
h2 { font-size: 1.15rem; margin-top: 2rem; border-bottom: 1px solid #d8dee4 }
.lead { font-size: 1.15rem; margin-top: 0 }
.warning { background: #fff4e0; border-left: 4px solid #e69f00; padding: .5rem .8rem }
.panels { display: grid; gap: 1rem; align-items: start;
          grid-template-columns: repeat(auto-fit, minmax(min(24rem, 100%), 1fr)) }
figure { margin: 0 } img { width: 100% } figcaption, footer { color: #57606a; font-size: .9rem }
footer { margin-top: 2rem } .scroll { overflow-x: auto; margin: .5rem 0 }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; overflow-wrap: normal }
th, td { padding: .2rem 1.2rem .2rem 0; text-align: left; vertical-align: top }
tbody th { white-space: nowrap } li { margin-bottom: .4rem }
thead th { border-bottom: 1px solid #d8dee4 }
.numbers { font-size: .85rem; white-space: nowrap }
.numbers th, .numbers td { padding-right: .9rem }
.numbers tr > :first-child { position: sticky; left: 0; background: #fff }
.panels > * { min-width: 0 } .whole { white-space: nowrap }
.wide { overflow-x: auto } .wide img { min-width: 46rem }
pre { background: #f6f8fa; padding: .8rem; white-space: pre-wrap }
pre { max-height: 36rem; overflow: auto }
"""


def table(rows: Iterable[Sequence[str]], head: Sequence[str] = ()) -> str:
    top = "".join(f"<th>{escape(cell)}</th>" for cell in head)
    body = "".join(
        f"<tr><th>{escape(first)}</th>{''.join(f'<td>{escape(cell)}</td>' for cell in rest)}</tr>"
        for first, *rest in rows
    )
    kind = ' class="numbers"' * bool(head)
    whole = f"<table{kind}><thead><tr>{top}</tr></thead><tbody>{body}</tbody></table>"
    return f'<div class="scroll">{whole}</div>'


def embedded(canvas: Figure, dpi: int = 170) -> str:
    canvas.set_dpi(dpi)
    # Unlike savefig, this lays the figure out and draws it in one pass.
    FigureCanvasAgg(canvas).print_png(image := io.BytesIO(), pil_kwargs={"compress_level": 3})
    return "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()


def drawing(canvas: Figure, caption: str) -> str:
    source = embedded(canvas)
    caption = escape(caption)
    return (
        f'<figure><img src="{source}" alt="{caption}"><figcaption>{caption}</figcaption></figure>'
    )


def figure(draw: Callable[[Axes], object], caption: str) -> str:
    draw((canvas := Figure(PANEL, layout="tight")).subplots())  # Half the work of "constrained".
    return drawing(canvas, caption)


def wide_figure(draw: Callable[[Axes], object], caption: str) -> str:
    draw((canvas := Figure((2 * PANEL[0], 0.75 * PANEL[1]), layout="tight")).subplots())
    return f'<div class="wide">{drawing(canvas, caption)}</div>'


def figures(*drawn: Drawn) -> str:
    """Two to a row. One left over takes the whole width."""
    paired = len(drawn) // 2 * 2
    rows = panels(*(figure(*one) for one in drawn[:paired])) if paired else ""
    return rows + "".join(wide_figure(*one) for one in drawn[paired:])


def panels(*parts: str) -> str:
    return f'<div class="panels">{"".join(parts)}</div>'


def with_error(value: float, error: float) -> str:
    return f"{value:z.3f}" + (f" \N{PLUS-MINUS SIGN} {error:.3f}" if error > 0 else "")


def _unbroken(html: str) -> str:
    """No line ends within a flag, or between a number and its unit."""
    return _ONE_WORD.sub(r'<span class="whole">\g<0></span>', html)


def _sentence(text: str) -> str:
    """An option's name keeps its case."""
    text = text if re.match(r"\w+[=_(]", text) else text[0].upper() + text[1:]
    return _unbroken(escape(text)) + "."


def warning_boxes(warnings: Sequence[str]) -> str:
    return "".join(f'<p class="warning">{_sentence(text)}</p>' for text in warnings)


def note_list(notes: Sequence[str]) -> str:
    return f"<ul>{''.join(f'<li>{_sentence(text)}</li>' for text in notes)}</ul>" if notes else ""


def recipe(code: str, command: str = "") -> str:
    blocks = [command] * bool(command) + [
        f"import hawkspec as hs  # Version {__version__}.\n\n{code}"
    ]
    return "".join(f"<pre>{escape(block)}</pre>" for block in blocks)


def write_page(
    path: PathLike, title: str, lead: str, sections: Iterable[tuple[str, str]], footer: str
) -> None:
    lead = _unbroken(lead.replace("+-", "\N{PLUS-MINUS SIGN}"))
    body = "".join(f"<h2>{heading}</h2>{html}\n" for heading, html in sections if html)
    page = (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{title}</title><style>{_STYLE}</style></head>\n"
        f'<body><h1>{title}</h1><p class="lead">{lead}.</p>\n{body}'
        f"<footer>{footer} {MADE_BY} {__version__}.</footer></body></html>\n"
    )
    with atomic_write(path) as file:
        file.write(page.encode(errors="replace"))
