import ast
import graphlib
import re
import subprocess
import sys
from pathlib import Path

import pytest

import bilby_dali

PACKAGE = Path(__file__).parents[1] / "bilby_dali"
LAYERS = [
    *("core", "checking.thresholds", "batch", "data", "sampling", "checking"),
    *("gw.parameters", "gw.detectors", "gw.setup", "gw.waveforms.twist", "gw.waveforms", "gw.search"),
    *(
        "gw.inner_products",
        "gw.derived",
        "gw.form",
        "gw.natural",
        "gw.mode_by_mode.relative_binning",
        "gw.mode_by_mode.extrinsic",
    ),
    *(
        "gw.mode_by_mode.sampler",
        "gw.mode_by_mode.slow_models",
        "gw.mode_by_mode",
        "gw.taylor",
        "gw.default_form",
        "gw.pilot_run",
    ),
    *("plugin", "comparison", "skymap", "analysis", "forecasting", "cli"),
]
MODULES = [path for path in sorted(PACKAGE.rglob("*.py")) if path.name != "__init__.py"]


def level(parts):
    names = [".".join(parts[:depth]) for depth in range(len(parts), 0, -1)]
    listed = [name for name in names if name in LAYERS]
    assert listed, f"{names[0]} has no place in the order of imports"
    return LAYERS.index(listed[0])


def test_a_folder_imports_only_those_above_it():
    for path in MODULES:
        here = path.relative_to(PACKAGE).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level and node.module:
                assert level((*here[: -node.level], *node.module.split("."))) <= level(here), (
                    path,
                    node.module,
                )


def imported_modules(path):
    """The package's modules that a file imports anywhere, even inside a function or for type checking."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom) and node.level:
            source = path.parents[node.level - 1].joinpath(*(node.module or "").split("."))
            candidates = [source, *(source / alias.name for alias in node.names)]
            yield from (file for name in candidates if (file := name.with_suffix(".py")).is_file())


def test_no_files_import_each_other():
    imports = {path: set(imported_modules(path)) for path in MODULES}
    assert PACKAGE / "skymap" / "picture.py" in imports[PACKAGE / "skymap" / "fits.py"]  # In a method.
    graphlib.TopologicalSorter(imports).prepare()  # It raises CycleError, naming the files.


@pytest.mark.parametrize("name", bilby_dali.__all__)
def test_public_names_load_and_are_documented(name):
    assert getattr(bilby_dali, name).__doc__
    assert name in (PACKAGE.parent / "docs" / "api.md").read_text()


def test_help_loads_no_heavy_library():
    script = (
        "import contextlib, sys\n"
        "from bilby_dali.cli.main import main\n"
        "with contextlib.suppress(SystemExit): main(['--help'])\n"
        "sys.exit(', '.join({'bilby', 'numpy', 'numba', 'gwpy'} & set(sys.modules)) or 0)"
    )
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    assert "demo" in run.stdout


def test_the_benchmarks_do_not_import_the_tests():
    for path in (PACKAGE.parent / "benchmarks").glob("*.py"):
        assert not re.search(r"^\s*(from|import) tests\b", path.read_text(), re.MULTILINE), path
