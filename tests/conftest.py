import os
from pathlib import Path

import pytest

# Set before anything imports the clients, whose defaults are the public services. Nothing listens on port 9.
for variable in ("GWOSC_SERVER_URL", "GWDATAFIND_SERVER", "GRACEDB_SERVICE_URL"):
    os.environ[variable] = "http://127.0.0.1:9"
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")
os.environ["MPLBACKEND"] = "agg"


@pytest.fixture(scope="session")
def shared():
    """The folder that holds `data/` and `cases/`."""
    folder = os.environ.get("BILBY_DALI_TEST_DATA")
    if not folder:
        pytest.skip("needs real strain: set BILBY_DALI_TEST_DATA to the folder that holds data/ and cases/")
    return Path(folder).resolve()


@pytest.fixture(autouse=True, scope="session")
def _skip_package_listing():
    """bilby runs pip in every run_sampler, which takes longer than many of our analyses."""
    import bilby

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(bilby.core.sampler, "env_package_list", lambda as_dataframe: {})
        yield


@pytest.fixture(autouse=True, scope="session")
def _private_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("BILBY_DALI_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


def seed_global_generators():
    import bilby
    import numpy as np

    bilby.core.utils.random.seed(0)
    np.random.seed(0)


@pytest.hookimpl(tryfirst=True)
def pytest_fixture_setup(fixturedef):
    """A module's fixture is set up before `_seeded`, by whichever of its tests comes first."""
    if fixturedef.scope != "function":
        seed_global_generators()


@pytest.fixture(autouse=True)
def _seeded():
    """No test may see what an earlier one left in bilby's or NumPy's global generator."""
    seed_global_generators()


@pytest.fixture
def gwosc(monkeypatch, tmp_path):
    """An empty server that bilby_dali is pointed at, with an empty cache and no waits between attempts."""
    from gwosc.api import v2

    from benchmarks.gwosc_server import GwoscServer

    with GwoscServer() as server:
        monkeypatch.setenv("GWOSC_SERVER_URL", server.url)
        monkeypatch.setenv("BILBY_DALI_CACHE", str(tmp_path / "cache"))
        monkeypatch.setattr("bilby_dali.data.cache._FIRST_WAIT", 0)
        monkeypatch.setattr(v2, "JSON_CACHE", server.client_memory)
        yield server
