import gc
import os

for library in ("OMP", "OPENBLAS", "MKL"):  # as the command line does, before NumPy is imported
    os.environ[f"{library}_NUM_THREADS"] = "1"
gc.set_threshold(100_000)

import pytest  # noqa: E402
from helpers import CONFIGS, SMALL, cli  # noqa: E402
from hypothesis import settings  # noqa: E402

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture
def small_config(tmp_path):
    path = tmp_path / "small.yaml"
    path.write_text(SMALL)
    return path


@pytest.fixture(scope="session")
def small_results(tmp_path_factory):
    """The small survey, undisturbed. Copy it before changing it."""
    folder = tmp_path_factory.mktemp("small")
    (folder / "small.yaml").write_text(SMALL)
    cli("run", folder / "small.yaml", "-o", folder / "out.h5", "-j", 1)
    return folder / "out.h5"


@pytest.fixture(scope="session")
def paper_results(tmp_path_factory):
    path = tmp_path_factory.mktemp("paper") / "out.h5"
    cli("run", CONFIGS / "fig1.yaml", "-o", path)
    return path
