import pytest

from .helpers import make_trial


@pytest.fixture
def data():
    return make_trial()
