"""The benchmarks are run by hand, so this notices when the package has moved on without them."""

import ast
import importlib
from pathlib import Path

import pytest

SCRIPTS = sorted((Path(__file__).parents[1] / "benchmarks").glob("[!_]*.py"))


@pytest.mark.parametrize("path", SCRIPTS, ids=lambda path: path.stem)
def test_a_benchmark_names_only_what_the_package_has(path):
    tree = ast.parse(path.read_text())
    modules = {}
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and not node.level and node.module.startswith("bilby_dali"):
            for alias in node.names:
                source = __import__(node.module, fromlist=[alias.name])
                modules[alias.asname or alias.name] = getattr(source, alias.name)
    for node in ast.walk(tree):
        # Either `mock.patch.object(module, "name", ...)`, or a pair `(module, "name")` in a list to patch.
        is_patch = isinstance(node, ast.Call) and ast.unparse(node.func) == "mock.patch.object"
        match node.args if is_patch else node.elts if isinstance(node, ast.Tuple) else []:
            case [ast.Name(id=owner), ast.Constant(value=str(name)), *_] if owner in modules:
                assert hasattr(modules[owner], name), f"{owner}.{name}"
    try:
        importlib.import_module(f"benchmarks.{path.stem}")
    except ModuleNotFoundError as error:
        if error.name.startswith(("bilby_dali", "benchmarks")):
            raise
        pytest.skip(f"needs {error.name}")
