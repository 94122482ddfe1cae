"""The shape of the package, and the examples in its manual."""

import doctest
import inspect
import pydoc
import re
import shlex
from pathlib import Path

import pytest
from support import ignore_doubts, python

import hawkspec as hs
from hawkspec.cli import build_parser, main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PUBLIC = [name for name in hs.__all__ if name != "__version__"]

# These are shown by the examples of the calls that return or raise them. `warmup` takes too long.
WITHOUT_EXAMPLES = {
    *("BaselinePath", "Comparison", "Covariance", "Cumulative", "Dataset", "Dropped", "Forecast"),
    *("GoodnessOfFit", "Kernel", "Marks", "Network", "PowerLawFit", "Score", "SymmetryCheck"),
    *("Timeline", "EstimationWarning", "InputError", "warmup"),
}


def test_importing_loads_no_plotting_or_file_library():
    loaded = set(python("import sys, hawkspec; print(*sys.modules)").split())
    assert not loaded & {"matplotlib", "pyarrow", "pandas", "polars", "dask", "tqdm"}


@pytest.mark.parametrize("name", PUBLIC)
def test_help_does_not_spell_out_array_like(name):
    assert "_SupportsArray" not in pydoc.render_doc(getattr(hs, name))


@pytest.mark.slow
@ignore_doubts
@pytest.mark.parametrize("name", PUBLIC)
def test_docstring_examples(name):
    runner = doctest.DocTestRunner()
    for example in doctest.DocTestFinder().find(
        getattr(hs, name), name, module=False, globs={"hs": hs}
    ):
        runner.run(example)
    assert runner.failures == 0
    assert (runner.tries == 0) == (name in WITHOUT_EXAMPLES)


@pytest.mark.slow
@ignore_doubts
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_example_in_the_manual_runs(page, tmp_path, monkeypatch):
    """Blocks marked python are run in order, and so is each `$ hawkspec` line."""
    monkeypatch.chdir(tmp_path)
    namespace, text = {"__name__": "__main__"}, page.read_text()
    for language, block in re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL):
        if language == "python":
            exec(compile(block, str(page), "exec"), namespace)
        for command in re.findall(r"^\$ hawkspec (.*)", block.replace("\\\n", ""), re.MULTILINE):
            assert main(shlex.split(command)) == 0, command
    for link in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / link).exists(), link


def test_the_reference_names_everything_public():
    text = (ROOT / "docs" / "api.md").read_text()
    for name in PUBLIC:
        thing = getattr(hs, name)
        members = (
            [*vars(thing), *inspect.get_annotations(thing)]
            if inspect.isclass(thing)
            else inspect.signature(thing).parameters
        )
        for word in (name, *members):
            assert word.startswith("_") or re.search(rf"\b{word}\b", text), f"{name}: {word}"


def test_the_reference_names_every_option():
    text = (ROOT / "docs" / "commands.md").read_text()
    for name, command in build_parser()._subparsers._group_actions[0].choices.items():
        for option in re.findall(r"--[a-z-]+", command.format_help()):
            assert option in text, f"{name} {option}"


def test_the_readmes_figures_are_those_of_the_section_that_each_links_to():
    def figures(text):
        return set(re.findall(r"\d[\d.,]*\d|\d", text))

    _, *sections = (ROOT / "docs" / "benchmarks.md").read_text().split("\n## ")
    by_anchor = {own.partition("\n")[0].lower().replace(" ", "-"): own for own in sections}
    rows = re.findall(r"^\|.*benchmarks\.md#([\w-]+)[^|]*(\|.*)", PAGES[0].read_text(), re.M)
    assert len(rows) >= 10
    for anchor, cells in rows:
        assert figures(cells) <= figures(by_anchor[anchor]), cells
