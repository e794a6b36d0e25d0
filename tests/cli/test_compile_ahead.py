import os
import subprocess
import sys

import pytest

from bilby_dali.cli import compile_ahead
from bilby_dali.cli.main import main
from bilby_dali.skymap.extra import has_extra

# One small function stands in for the list. The helper is still the real module, which starts with that one.
SCRIPT = """
import os, time
from bilby_dali.cli import compile_ahead
from bilby_dali.core.compiled import awaits_caching

os.sched_getaffinity = lambda pid: {0, 1}
function, signature = compile_ahead._ahead()[0]
compile_ahead._ahead = lambda: [(function, signature)]
print(awaits_caching(function))
with compile_ahead.compiling_ahead():
    while awaits_caching(function):
        time.sleep(0.1)
    function.compile(signature)
print(sum(function.stats.cache_hits.values()))
compile_ahead.subprocess.Popen = None
with compile_ahead.compiling_ahead():
    print("no helper")
"""


@pytest.mark.slow
def test_a_helper_fills_an_empty_cache_and_is_not_started_again(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    printed = subprocess.check_output([sys.executable, "-c", SCRIPT], env=environment, text=True, timeout=300)
    assert printed.splitlines() == ["True", "1", "no helper"]


@pytest.mark.slow
@pytest.mark.skipif(not has_extra(), reason="needs the extra for sky maps")
def test_what_is_compiled_ahead_is_what_a_run_calls(tmp_path):
    assert main(["demo", f"--outdir={tmp_path}"]) == 0
    for function, signature in compile_ahead._ahead():
        assert signature in function.signatures, function


def test_the_helper_does_not_wait_for_bilby_to_be_imported():
    script = "import sys, bilby_dali.cli.compile_ahead as c; c._ahead(); sys.exit('bilby' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
