import os
import subprocess
import sys

INNER = """
from bilby_dali.core.compiled import compiled
from rows import ROW

@compiled
def inner():
    return ROW
"""
OUTER = """
from bilby_dali.core.compiled import compiled
from inner import inner

@compiled
def outer():
    return inner()

print(outer(), sum(outer.stats.cache_hits.values()))
"""


def test_the_cache_serves_unchanged_code_and_notices_a_constant_two_imports_away(tmp_path):
    (tmp_path / "inner.py").write_text(INNER)
    (tmp_path / "outer.py").write_text(OUTER)
    printed = []
    for row in (1, 1, 2):
        (tmp_path / "rows.py").write_text(f"ROW = {row}")
        environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}
        printed.append(subprocess.check_output([sys.executable, "outer.py"], cwd=tmp_path, env=environment))
    assert [line.split() for line in printed] == [[b"1", b"0"], [b"1", b"1"], [b"2", b"0"]]


def test_processes_that_start_together_compile_once_and_say_so(tmp_path):
    (tmp_path / "rows.py").write_text("ROW = 1")
    (tmp_path / "inner.py").write_text(INNER)
    (tmp_path / "outer.py").write_text(OUTER)
    pipes = dict(cwd=tmp_path, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
    workers = [subprocess.Popen([sys.executable, "outer.py"], **pipes) for _ in range(3)]
    printed, logged = zip(*sorted(worker.communicate() for worker in workers), strict=True)
    assert [line.split() for line in printed] == [["1", "0"], ["1", "1"], ["1", "1"]]
    assert ["Compiling" in text for text in logged] == [True, False, False]


DIGITS = """
import numpy as np
from bilby_dali.sampling import clustering

rng = np.random.default_rng(1)
_, means, _ = clustering.cluster(rng.normal(size=(301, 5)), rng.random(3))
print(means.tobytes().hex(), sum(clustering._fit.stats.cache_hits.values()))
"""


def test_a_first_run_and_a_later_one_agree_to_the_last_digit(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    first, later = (
        subprocess.check_output([sys.executable, "-c", DIGITS], env=environment).split() for _ in range(2)
    )
    assert [first[1], later[1]] == [b"0", b"1"]
    assert first[0] == later[0]
