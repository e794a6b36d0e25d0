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
