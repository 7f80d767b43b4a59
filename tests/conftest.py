import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data_dir():
    """The folder of reference panels, which are not part of the project."""
    folder = os.environ.get("SKLM_REFERENCE_DATA")
    if not folder:
        pytest.skip("set SKLM_REFERENCE_DATA to the folder that holds reference.json")
    return Path(folder)
