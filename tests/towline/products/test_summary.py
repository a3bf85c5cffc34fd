import pytest

from towline.output.summary import with_error


@pytest.mark.parametrize(
    ("value", "sigma", "shown"),
    [(21.0604, 0.0761, "21.060 ± 0.076"), (1886.6, 26.4, "1887 ± 26"), (2306258.0, 79900.0, "2306000 ± 80000")],
)
def test_a_value_is_given_to_the_second_digit_of_its_sigma(value, sigma, shown):
    assert with_error(value, sigma) == shown
