"""A refined model in words."""

import textwrap

import numpy as np

from hawkspec._support.types import Floats
from hawkspec.likelihood.refine.standard_errors import Errors
from hawkspec.parts.inference import in_words
from hawkspec.parts.kernels import Simple
from hawkspec.parts.matrix import Matrix


def _with_error(value: float, error: float) -> str:
    return f"{value:.4g}" + (" (held)" if np.isnan(error) else f" +- {error:.2g}")


def _term(term: Simple, errors: dict[str, float]) -> str:
    attributes = (f"{name}={_with_error(getattr(term, name), e)}" for name, e in errors.items())
    return f"{type(term).__name__}({', '.join(attributes)})"


def describe(
    names: tuple[str, ...],
    baseline: Floats,
    matrix: Matrix,
    ratio: float,
    interval: tuple[float, float],
    errors: Errors,
    notes: tuple[str, ...],
) -> str:
    lines = [f"Refined Hawkes model, branching ratio {_with_error(ratio, errors.branching_ratio)}"]
    if np.isfinite(interval[0]):
        lines[0] += f", {in_words(interval)}"
    for i, row in enumerate(matrix):
        of = f" of {names[i]}" if names[1:] else ""
        lines.append(f"  baseline{of}: {_with_error(baseline[i], errors.baseline[i])} per s")
        for j, kernel in enumerate(row):
            if kernel is not None:
                between = f" of {names[j]} on {names[i]}" if names[1:] else ""
                lines.append(
                    f"  kernel{between}: norm {_with_error(kernel.norm, errors.norms[i, j])}"
                )
                terms = zip(kernel.terms, errors.kernel[i][j], strict=True)
                lines += [f"    {_term(*term)}" for term in terms]
    lines += (textwrap.fill(f"  note: {note}", 100, subsequent_indent=" " * 8) for note in notes)
    return "\n".join(lines)
