import math
from dataclasses import replace

import pytest

from mmstream import Estimate

GOOD = Estimate(66.34012, 0.01234, (66.3161, 66.3648), 0.314, 65.2, "recapture", True, (), draws=1280000, states=5000)


def test_an_estimate_prints_to_two_digits_of_its_error():
    assert str(GOOD).splitlines() == [
        "log Z         66.340 ± 0.012",
        "95% interval  [66.316, 66.365]",
        "unseen mass   31.4%",
        "method        recapture, 1,280,000 draws of 5,000 states",
        "reliable      yes",
    ]


@pytest.mark.parametrize(
    ("changes", "text"),
    [
        ({}, "log Z = 66.340 ± 0.012, 31.4% unseen"),
        ({"reliable": False, "missing_fraction": 0.99999}, "log Z = 66.340 ± 0.012, >99.9% unseen, UNRELIABLE"),
        ({"log_z": math.nan}, "log Z unknown"),
        ({"log_z": math.inf}, "log Z > 66.32, no repeats yet"),
    ],
)
def test_the_brief_form(changes, text):
    assert f"{replace(GOOD, **changes):brief}" == text


def test_warnings_are_shown_and_stay_text_in_html():
    doubtful = replace(GOOD, reliable=False, warnings=("<script>",))
    assert str(doubtful).endswith("NO\n  - <script>")
    assert "&lt;script&gt;" in doubtful._repr_html_()
    assert "<script>" not in doubtful._repr_html_()
