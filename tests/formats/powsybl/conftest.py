import warnings

import pytest

from pyomo_orpd.errors import ORPDWarning


@pytest.fixture(autouse=True)
def without_reading_notes():
    """Nearly every network has some. The tests of those ask for them."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ORPDWarning)
        yield
