import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# Test workers share the cores; threads inside each would only fight over them.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def outside_data():
    """The folder of data that the project does not carry; see docs/validation.md."""
    folder = os.environ.get("CCOPF_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("CCOPF_TEST_DATA does not name a folder")
    return Path(folder)
