"""Hypothesis draws the same few examples on every run. QMODELS_EXAMPLES=20 draws 20 times more."""

import os

from hypothesis import HealthCheck, settings

settings.register_profile(
    "quick",
    max_examples=max(1, round(40 * float(os.environ.get("QMODELS_EXAMPLES", "1")))),
    derandomize=True,
    deadline=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("quick")
