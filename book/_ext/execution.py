"""Run the pages two at a time, through a cache that cannot go stale.

MyST-NB keys its cache on a page's code cells alone. Here the cache's folder is also named after
the package's source and the installed versions, so a change to either runs every page again.
"""

import hashlib
import shutil
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from importlib import metadata, util
from pathlib import Path

from jupyter_cache import get_cache
from jupyter_cache.base import CacheBundleIn
from myst_nb.core.read import create_nb_reader
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError
from sphinx.errors import SphinxError
from traitlets.config import Config

KERNEL_CONFIG = Config({"KernelManager": {"transport_encryption": "auto"}})


class PageError(SphinxError):
    category = "A page failed"


def fingerprint(package: Path) -> str:
    """Digest what a page's numbers depend on, apart from its own code."""
    versions = sorted({f"{d.name}=={d.version}" for d in metadata.distributions()})
    sources = [
        (path.relative_to(package).as_posix(), path.read_bytes())
        for path in sorted(package.rglob("*.py"))
    ]
    return hashlib.sha256(repr((sys.version, versions, sources)).encode()).hexdigest()[:16]


def choose_cache(app, config):
    package = Path(util.find_spec("qmodels").submodule_search_locations[0])
    cache = Path(app.outdir).parent / "cache" / fingerprint(package)
    for old in cache.parent.glob("*"):
        if old != cache:
            shutil.rmtree(old)
    config.nb_execution_cache_path = str(cache)


def read_notebook(env, docname):
    """Read a page as MyST-NB will; None if it is not to be run."""
    path = Path(env.doc2path(docname))
    if any(path.match(pattern) for pattern in env.config.nb_execution_excludepatterns):
        return None
    text = path.read_text("utf-8")
    reader = create_nb_reader(str(path), env.myst_config, env.mystnb_config, text)
    return reader and reader.read(text)


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def find(cache, notebook):
    try:
        return cache.match_cache_notebook(notebook)
    except KeyError:
        return None


def run(env, docname, notebook):
    """Run a notebook in place, and return the seconds it took."""
    start = time.perf_counter()
    timeout = env.config.nb_execution_timeout
    client = NotebookClient(notebook, config=KERNEL_CONFIG, timeout=timeout, record_timing=False)
    try:
        client.execute(cwd=Path(env.doc2path(docname)).parent)
    except CellExecutionError as error:
        raise PageError(f"{docname}: {error}") from None
    return time.perf_counter() - start


def run_pages(app, env, docnames):
    """Fill the cache, and keep the results in ``env.page_notebooks`` and ``env.page_outputs``."""
    cache = get_cache(env.config.nb_execution_cache_path)
    pages = {name: notebook for name in docnames if (notebook := read_notebook(env, name))}
    env.page_notebooks, env.page_outputs = pages, {}
    with ThreadPoolExecutor(max_workers=2) as pool:
        runs = {
            name: pool.submit(run, env, name, notebook)
            for name, notebook in pages.items()
            if not find(cache, notebook)
        }
        for name, notebook in pages.items():
            if name in runs:
                data = {"execution_seconds": runs[name].result()}
                bundle = CacheBundleIn(notebook, name, data=data)
                cache.cache_notebook_bundle(bundle, check_validity=False, overwrite=True)
            record = find(cache, notebook)
            cells = code_cells(notebook)
            cached = code_cells(cache.get_cache_bundle(record.pk).nb)
            for cell, ran in zip(cells, cached, strict=True):
                cell.outputs = ran.outputs
            env.page_outputs[name] = [output for cell in cells for output in cell.outputs]
            note = "" if name in runs else " (cached)"
            print(f"{record.data['execution_seconds']:6.1f} s  {name}{note}", flush=True)


def setup(app):
    app.connect("config-inited", choose_cache)
    # Sphinx cannot tell that a page's numbers have changed, so every page is read every time.
    app.connect("env-get-outdated", lambda app, env, *changes: list(env.found_docs))
    app.connect("env-before-read-docs", run_pages)
