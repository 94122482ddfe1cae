import gc
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

os.environ["MPLBACKEND"] = "Agg"
# Before NumPy loads: idle BLAS threads would spin on the other worker's core.
os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")
gc.set_threshold(50_000, 20, 20)  # Compiling makes millions of objects that live on.
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=15 if os.environ.get("NUMBA_DISABLE_JIT") else 100,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real_data():
    if not os.environ.get("HAWKSPEC_DATA"):
        pytest.skip("HAWKSPEC_DATA is not set")
    return Path(os.environ["HAWKSPEC_DATA"])


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    from matplotlib import pyplot

    pyplot.close("all")
