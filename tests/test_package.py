import ast
import subprocess
import sys
from pathlib import Path

import pytest

import bilby_dali

PACKAGE = Path(__file__).parents[1] / "bilby_dali"
LAYERS = ["core", "data", "sampling", "gw", "comparison", "analysis", "forecasting", "cli"]


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_one_way(layer):
    for path in (PACKAGE / layer).rglob("*.py"):
        depth = len(path.relative_to(PACKAGE).parts)
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level == depth and node.module:
                assert LAYERS.index(node.module.split(".")[0]) <= LAYERS.index(layer), path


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
