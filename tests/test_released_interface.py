"""Every name, argument and flag of every release is still there."""

import json
from pathlib import Path

import pytest

from tests.released_interface import calls, flags


@pytest.fixture(params=["0.2.0", "0.3.0", "0.4.0"])
def interface(request):
    return json.loads((Path(__file__).parent / "formats" / request.param / "interface.json").read_text())


def test_released_calls_still_bind(interface):
    now = calls()
    for name, released in interface["calls"].items():
        positional = [argument for argument in released if not argument.startswith("*")]
        assert now[name][: len(positional)] == positional, name
        assert set(released) <= set(now[name]), name
        if not name.endswith("options"):
            assert all("=" in argument for argument in set(now[name]) - set(released)), name


def test_released_flags_still_parse(interface):
    now = flags()
    for command, released in interface["flags"].items():
        assert set(released) <= set(now[command]), command
