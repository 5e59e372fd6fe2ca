import pytest
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

import maggs

threadpool_limits(1)  # BLAS threads spin, and would starve the other test workers

# The first example of a run may compile kernels.
settings.register_profile(
    "maggs",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("maggs")


@pytest.fixture
def threads():
    """Sets the number of threads until the test ends."""
    before = maggs.get_num_threads()
    yield maggs.set_num_threads
    maggs.set_num_threads(before)


@pytest.fixture
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
