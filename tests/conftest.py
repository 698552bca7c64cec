import gc
import os
import signal
from functools import wraps

# Test workers already fill the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Small cases test the compiled kernels too, whatever the cache holds.
os.environ.setdefault("GOODSTOCK_COMPILE", "1")

import pytest
from hypothesis import settings

# A shell starts a background job with Ctrl-C ignored, and the tests that press it need it back.
signal.signal(signal.SIGINT, signal.default_int_handler)

# As in the command: by default the collector would spend much of its time scanning what the imports have created.
gc.set_threshold(100_000)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=30)
settings.load_profile("seeded")

#: The numbers of routes and states for which the staged kernels are compiled. Most cases have one of the first two,
#: and the last reaches every loop.
COMPILED_STAGES = {(1, 2), (1, 4), (2, 4)}
#: With other numbers, a part is interpreted if it has at most so many stages.
MOST_INTERPRETED_STAGES = 200


def pytest_configure(config):
    """Start the workers far apart, so that they seldom compile the same kernel or build the same fixture."""
    # This is not in `addopts`, since the smoke tests also run without xdist.
    if config.getoption("dist", None) == "load":
        config.option.dist = "worksteal"


def pytest_collection_finish():
    gc.freeze()


@pytest.fixture
def no_study_figures(monkeypatch):
    """They take longer to draw than a small study takes to run. Its tables are still written."""
    monkeypatch.setattr("goodstock.report.study_plots.draw", lambda study: {})


@pytest.fixture(scope="session", autouse=True)
def _own_cache(tmp_path_factory):
    """The tests' outputs stay out of the user's own record of outputs."""
    os.environ["XDG_CACHE_HOME"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(scope="session", autouse=True)
def _few_compilations():
    """Each size of stage takes some ten seconds to compile, and most sizes occur in only a few small cases."""
    from goodstock.decomposition import jit  # Loads Numba, which xdist's controller does not need.
    from goodstock.decomposition.interior import staged_schur, stages

    def sparing(kernel, place):
        @wraps(kernel)
        def run(*arguments):
            part = arguments[place]
            size = part.dtype["made_in"].shape + part.dtype["drift"].shape
            if size in COMPILED_STAGES or part.size > MOST_INTERPRETED_STAGES:
                return kernel(*arguments)
            return jit._interpret(kernel.__wrapped__, arguments)

        return run

    # Where the stages come among each kernel's arguments.
    for name, place in {"linearise_loss": 0, "factor": 1, "solve": 1, "measure": 1, "advance": 0}.items():
        setattr(stages, name, sparing(getattr(stages, name), place))
    staged_schur.add = sparing(staged_schur.add, 1)
