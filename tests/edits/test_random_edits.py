"""Random features and random edits, against an oracle. `benchmarks/proofs.py` runs thousands."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.edits.checks import CHECKS


@pytest.mark.slow
@pytest.mark.parametrize("check", CHECKS)
@settings(max_examples=60)
@given(st.integers(0, 10**6))
def test_no_proof_is_false(check, seed):
    check(seed)
