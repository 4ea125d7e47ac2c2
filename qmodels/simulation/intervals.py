"""Confidence intervals for a ratio of two totals, by batch means."""

import numpy as np
from scipy.special import fdtri, stdtrit

SLICES = 256  # a run is recorded in this many parts, which are then joined into batches


def interval(
    top: np.ndarray,
    bottom: np.ndarray,
    limits: tuple[float, float],
    level: float,
    memory: float,
    growth: float,
) -> tuple[float, float, str]:
    """Return an interval for ``top.sum() / bottom.sum()``, and any reason to doubt it.

    The ratio of one slice lies within `limits`. `memory` is the `correlation` of the queue itself,
    which a noisy measure can hide. The standard error is taken to vary as the ratio to the power
    `growth`, and the upper end allows for that to first order.
    """
    (least, most), value, tail = limits, top.sum() / bottom.sum(), (1 - level) / 2
    if least == most:
        return least, most, ""
    usual = np.median(top[bottom > 0] / bottom[bottom > 0])
    seen = int((~np.isclose(top, usual * bottom, rtol=1e-9, atol=0)).sum())
    if not seen:
        # Rare events come in bursts, so the independent trials are the slices, not the arrivals.
        share = 1 - (1 - level) ** (1 / SLICES)
        low, high = value - share * (value - least), value + share * (most - value)
        return low, high, "the run saw no event that changes it"

    memory = max(memory, correlation(top, bottom))
    batches = 32 if memory < 0.2 else 16 if memory < 0.4 else 8
    errors = (top - value * bottom).reshape(batches, -1).sum(axis=1) / bottom.sum()
    half = stdtrit(batches - 1, 1 - tail) * errors.std(ddof=1) * batches**0.5
    low, high = value - half, value + half
    if value > least:
        # A run that misses the long excursions has both a low mean and a low variance.
        high += growth * half**2 / (value - least)
    if seen < SLICES // 8:
        # Too few bursts for a variance: take their number as Poisson, their sizes as exponential.
        factor = fdtri(2 * seen, 2 * seen, 1 - tail)
        ends = usual + (value - usual) * np.array([1 / factor, factor])
        low, high = min(low, *ends), max(high, *ends)
    doubt = ""
    if memory > 0.5:
        doubt = "the batches are too short to be independent"
    elif seen < 10:
        doubt = f"only {seen} of the run's {SLICES} parts saw an event that changes it"
    return max(low, least), min(high, most), doubt


def correlation(top: np.ndarray, bottom: np.ndarray) -> float:
    """Return the correlation between the errors of neighbouring slices."""
    errors = top / (top.sum() or 1) - bottom / bottom.sum()
    return float(errors[1:] @ errors[:-1] / (errors @ errors or 1))
