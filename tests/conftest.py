import gc
import os
import signal

import matplotlib
from hypothesis import HealthCheck, settings

matplotlib.use("Agg")
# A shell starts a background job with Ctrl-C ignored, and the tests of interruption need Python's own handler.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile(
    "quick", max_examples=40, deadline=None, derandomize=True, database=None, suppress_health_check=list(HealthCheck)
)
settings.register_profile("long", settings.get_profile("quick"), max_examples=5000, derandomize=False)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))


def pytest_collection_finish():
    """The libraries and the collected tests live to the end, and every full collection of garbage would walk them."""
    gc.freeze()
