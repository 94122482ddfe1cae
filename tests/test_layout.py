"""The shape of the source: who may import whom, and that each file has a name of its own."""

import ast
import graphlib
from collections import Counter
from pathlib import Path

import pytest

import hawkspec as hs
from hawkspec.output.migrations import GONE_MODULES

PACKAGE = Path(hs.__file__).parent
FILES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts): path
    for path in PACKAGE.glob("*/**/*.py")
}
# The fit on cells starts from a spectral estimate, so it stands beside `estimation`.
LAYERS = [
    *[("_native",), ("_version",), ("_support",), ("events",), ("moments",), ("reading",)],
    *[("parts",), ("likelihood",), ("model",), ("estimation", "likelihood.on_cells")],
    *[("networks",), ("live",), ("output",), ("cli",)],
]


def _imports(source, *, with_annotations=True):
    """Every name imported from the package, however deep in the file."""
    tree = ast.parse(source)
    if not with_annotations:
        tree.body = [
            node for node in tree.body if not ast.unparse(node).startswith("if TYPE_CHECKING")
        ]
    for node in ast.walk(tree):
        names = []
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "imports are absolute"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        yield from (name[9:] for name in names if name.startswith("hawkspec."))


def _layer(module):
    return max(
        n for n, names in enumerate(LAYERS) for name in names if f"{module}.".startswith(f"{name}.")
    )


def _upward(source, module):
    return [name for name in _imports(source) if _layer(name) > _layer(module)]


def _require_no_circle(sources):
    graph = {module: set() for module in sources}
    for module, source in sources.items():
        for name in _imports(source, with_annotations=False):
            graph[module] |= {name, name.rpartition(".")[0]} & sources.keys()
    graphlib.TopologicalSorter(graph).prepare()


def test_imports_run_one_way():
    for module, path in FILES.items():
        assert not _upward(path.read_text(), module), module


def test_no_files_import_each_other_in_a_circle():
    _require_no_circle({module: path.read_text() for module, path in FILES.items()})


def test_the_checks_see_hidden_imports():
    source = """
if TYPE_CHECKING:
    from hawkspec.model.hawkes import Hawkes
def save():
    import hawkspec.output.saved
"""
    assert _upward(source, "moments.covariance") == ["model.hawkes.Hawkes", "output.saved"]
    with pytest.raises(graphlib.CycleError):
        _require_no_circle({"a.b": source, "output.saved": "from hawkspec.a import b"})


def test_no_two_files_share_a_name():
    names = Counter(path.name for path in FILES.values() if path.name != "__init__.py")
    assert not [name for name, count in names.items() if count > 1]


def test_no_module_has_a_name_that_old_pickles_need():
    assert not {module.removesuffix(".__init__") for module in FILES} & set(GONE_MODULES)
