from decimal import Decimal

import numpy as np
import pytest

from metanet import MetanetError
from metanet._options import fraction, interval_level, number

CHECKS = [lambda value: number(value, "x", most=1), lambda value: fraction(value, "x"), interval_level]


@pytest.mark.parametrize("check", CHECKS)
def test_any_kind_of_number_becomes_a_float_and_nothing_else_passes(check):
    for value in (0.5, np.float32(0.5), Decimal("0.5")):
        assert type(check(value)) is float and check(value) == 0.5
    for value in (True, "0.5", None, np.nan, Decimal("NaN"), np.inf, 10**400, -0.1, 2):
        with pytest.raises(MetanetError, match="must be"):
            check(value)
