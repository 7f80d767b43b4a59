import pytest

from sklm.plots.canvas import offscreen


@pytest.fixture(autouse=True)
def no_windows():
    with offscreen():
        yield
