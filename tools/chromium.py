"""Drive the system's Chromium over a built book, for the site's tests and the printable copy.

Run as a script, it prints which browser it would use, or fails if there is none.
"""

import os
import shutil
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

from playwright.sync_api import Browser, Page, sync_playwright

NAMES = ("chromium", "chromium-browser", "google-chrome")
FLAGS = (
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
)


def executable() -> str:
    """Find the browser that the setting CHROMIUM names, or else one on PATH."""
    if setting := os.environ.get("CHROMIUM"):
        if path := shutil.which(setting):
            return path
        raise FileNotFoundError(f"CHROMIUM must name a program, got {setting!r}")
    if path := next(filter(None, map(shutil.which, NAMES)), None):
        return path
    raise FileNotFoundError(
        f"none of {', '.join(NAMES)} is on PATH: install one, or set CHROMIUM to its path"
    )


@contextmanager
def launch() -> Iterator[Browser]:
    """Start the browser, without a window."""
    path = executable()
    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=path, args=FLAGS) as browser,
    ):
        yield browser


class _QuietHandler(SimpleHTTPRequestHandler):
    def log_message(self, *_: object) -> None:
        pass


class _Server(ThreadingHTTPServer):
    request_queue_size = 64  # a page asks for dozens of files at once

    def handle_error(self, *request: object) -> None:
        if not isinstance(sys.exception(), ConnectionError):  # the browser left the page
            super().handle_error(*request)


@contextmanager
def serve(site: Path) -> Iterator[str]:
    """Serve a folder to this machine alone, and give its address, ending in a slash."""
    with _Server(("127.0.0.1", 0), partial(_QuietHandler, directory=site)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/"
        finally:
            server.shutdown()


def visit(page: Page, url: str) -> None:
    """Open a page, and wait until its formulas are typeset and its fonts have arrived."""
    page.goto(url, timeout=120_000)
    page.evaluate(
        "async () => { await window.MathJax?.startup?.promise; await document.fonts.ready; }"
    )


if __name__ == "__main__":
    try:
        print(executable())
    except FileNotFoundError as error:
        sys.exit(str(error))
