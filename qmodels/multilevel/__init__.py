"""Soft thresholds, activation delays and general arrivals (Brandwajn et al.)."""
