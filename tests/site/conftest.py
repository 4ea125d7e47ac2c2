"""Tests of the built book: `make book`, then `make test-site`. QMODELS_SITE names another build."""

import os
from pathlib import Path

import chromium
import pytest


@pytest.fixture(scope="session")
def site():
    default = Path(__file__).resolve().parents[2] / "_build" / "html"
    folder = Path(os.environ.get("QMODELS_SITE") or default).resolve()
    if not (folder / "index.html").is_file():
        pytest.fail(f"there is no built book in {folder}: run `make book` first", pytrace=False)
    return folder


# Playwright keeps an event loop running, which must end before another module starts a kernel.
@pytest.fixture(scope="module")
def browser():
    with chromium.launch() as instance:
        yield instance
