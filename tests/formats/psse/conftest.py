import warnings

import pytest

from pyomo_orpd.errors import ORPDWarning


@pytest.fixture(autouse=True)
def _quiet():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ORPDWarning)
        yield
