"""The shape of the source: which package may import which."""

import ast
from pathlib import Path

import hawkspec as hs

PACKAGE = Path(hs.__file__).parent
LAYERS = [
    *("_native", "_version", "_support", "events", "moments", "reading", "model", "estimation"),
    *("storage", "report", "paper", "cli"),
]
# The methods by which a result reaches the module that draws or writes it.
OUTPUTS = {
    "_repr_html_",
    "plot",
    "plot_norms",
    "plot_kernels",
    "plot_signature",
    "plot_epps",
    "report",
    "save",
    "to_csv",
    "to_frame",
}


def _imports(node, function=None):
    """Every module imported, however deep, with the function that does it."""
    for child in ast.iter_child_nodes(node):
        if isinstance(child, ast.Import):
            yield from ((alias.name, function) for alias in child.names)
        elif isinstance(child, ast.ImportFrom):
            assert not child.level, "imports are absolute"
            yield from ((f"{child.module}.{alias.name}", function) for alias in child.names)
        yield from _imports(child, child.name if isinstance(child, ast.FunctionDef) else function)


def _upward(source, layer):
    for module, function in _imports(ast.parse(source)):
        package, target, *_ = [*module.split("."), ""]
        is_output = function in OUTPUTS and target in ("storage", "report")
        if package == "hawkspec" and LAYERS.index(target) > LAYERS.index(layer) and not is_output:
            yield module


def test_imports_run_one_way():
    for path in PACKAGE.glob("*/**/*.py"):
        assert not list(_upward(path.read_text(), path.relative_to(PACKAGE).parts[0])), path


def test_the_check_sees_hidden_imports():
    source = """
if TYPE_CHECKING:
    from hawkspec.model.hawkes import Hawkes
class Result:
    def solve(self):
        import hawkspec.estimation.stages
    def save(self):
        from hawkspec.output.saved import save
"""
    found = list(_upward(source, "moments"))
    assert found == ["hawkspec.model.hawkes.Hawkes", "hawkspec.estimation.stages"]
