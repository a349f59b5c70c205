import re
import warnings

import jax.monitoring
import pytest

import jmoead


@pytest.fixture(autouse=True)
def no_unexpected_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error", jmoead.RunWarning)
        warnings.simplefilter("error", RuntimeWarning)
        yield


@pytest.fixture
def compiled():
    """The names of the programs that are compiled, or fetched from the disk cache, from now on."""
    names = []

    def listen(event, seconds, fun_name=None, **_):
        if event.endswith("backend_compile_duration"):
            names.append(re.sub("__[0-9a-f]+", "", fun_name))

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield names
    jax.monitoring.unregister_event_duration_listener(listen)
