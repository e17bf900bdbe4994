import pytest

from .helpers import make_panel


@pytest.fixture
def data():
    return make_panel(300, seed=1)


@pytest.fixture
def pool():
    """Some of its units have no labeled row."""
    return make_panel(500, seed=2, units=60).drop(columns="y")
