"""Offer each chapter as a notebook, and as a student notebook without the solutions.

Both are written beside the page, with this build's outputs (see execution.py), and are linked
from a bar under its title.
"""

from copy import deepcopy
from functools import partial
from pathlib import Path

import nbformat
from docutils import nodes
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook
from plain_markdown import FENCE, Converter, Target, anchor
from sphinx.util import logging

ANSWER = "# Your answer"
FORMATS = {"displaymath": "(%s)", "exercise": "Exercise %s"}


def targets(env):
    """Name every label of the book as its page does."""
    std = env.get_domain("std")
    places = dict(std.anonlabels)
    for label, (page, _) in env.get_domain("math").equations.items():
        places[label] = page, nodes.make_id(f"equation-{label}")
    formats = env.config.numfig_format | FORMATS
    found = {}
    for label, (page, node_id) in places.items():
        name = str(std.labels[label][2]) if label in std.labels else label
        for kind, numbers in env.toc_fignumbers.get(page, {}).items():
            if node_id in numbers:
                name = formats[kind] % ".".join(map(str, numbers[node_id]))
        found[label] = Target(page, name)
    return found


def code_cells(cell, convert):
    """Yield a code cell with its outputs, and then its figure's caption."""
    code = new_code_cell(cell.source, outputs=deepcopy(cell.outputs))
    if {"hide-input", "hide-cell", "remove-input"} & set(cell.metadata.get("tags", [])):
        code.metadata.jupyter = {"source_hidden": True}
    shown = [output.data for output in code.outputs if "data" in output]
    for data in shown:
        if "text/markdown" in data:
            data["text/markdown"] = convert.markdown(data["text/markdown"])
    yield code
    if figure := cell.metadata.get("mystnb", {}).get("figure"):
        caption = convert.inline(figure.get("caption", ""))
        if label := figure.get("name"):
            caption = f"{anchor(label)}**{convert.target(label).name}.** {caption}"
        if any("qmodels-slider" in data.get("text/html", "") for data in shown):
            # JupyterLab disables the controls in outputs that it did not make itself.
            caption += " *Run the cell above to make the slider work.*"
        yield new_markdown_cell(caption)


def split(notebook, student):
    """Yield a page's cells, without those parts of them that are solutions if for a student."""
    solving = False
    for cell in notebook.cells:
        if cell.cell_type == "code":
            if not (student and solving):
                yield cell
            continue
        source, start = cell.source + "\n", 0
        for match in FENCE.finditer(source):
            if match["name"] not in ("exercise", "solution-start", "solution-end"):
                continue
            cut = match.end() if match["name"] == "solution-end" else match.start()
            if not (student and solving):
                yield new_markdown_cell(source[start:cut])
            start = cut
            if match["name"] != "exercise":
                solving = match["name"] == "solution-start"
            elif student and not solving:
                yield new_markdown_cell(match[0])
                yield new_code_cell(ANSWER)
                start = match.end()
        if not (student and solving):
            yield new_markdown_cell(source[start:])


def download(notebook, convert, student):
    """Return a notebook that stands alone."""
    cells = []
    for cell in split(notebook, student):
        if cell.cell_type == "code":
            cells += code_cells(cell, convert)
        else:
            cells.append(new_markdown_cell(convert.markdown(cell.source)))
    cells.append(new_markdown_cell(convert.references()))
    cells = [cell for cell in cells if cell.source.strip()]
    ran = [cell for cell in cells if cell.cell_type == "code" and cell.source != ANSWER]
    for count, cell in enumerate(ran, 1):
        for counted in [cell, *cell.outputs]:
            if "execution_count" in counted:
                counted.execution_count = count
    for index, cell in enumerate(cells):
        cell.id = f"cell-{index}"
    metadata = {"kernelspec": notebook.metadata.kernelspec, "language_info": {"name": "python"}}
    return new_notebook(cells=cells, metadata=metadata)


def offer(app, doctree, docname):
    """Write a chapter's notebooks, and link to them under its title."""
    env = app.env
    notebook = env.page_notebooks.get(docname)
    if app.builder.format != "html" or docname == env.config.root_doc or notebook is None:
        return
    problems = set()
    converter = partial(
        Converter,
        docname,
        {page: title.astext() for page, title in env.titles.items()},
        targets(env),
        env.get_domain("cite").bibdata.data.entries,
        problems.add,
    )
    # The part is in the name because five chapters are called "model".
    stem = docname.replace("/", "-")
    versions = [("Notebook", f"{stem}.ipynb", False)]
    if any(cell.source == ANSWER for cell in split(notebook, student=True)):
        versions.append(("Student notebook (no solutions)", f"{stem}-student.ipynb", True))
    folder = (Path(app.outdir) / docname).parent
    folder.mkdir(parents=True, exist_ok=True)
    for _, name, student in versions:
        nbformat.write(download(notebook, converter(), student), folder / name)
    for problem in sorted(problems):
        logging.getLogger(__name__).warning(problem, location=docname)

    links = " ".join(f'<a href="{name}" download>{text}</a>' for text, name, _ in versions)
    bar = nodes.raw("", f'<p class="chapter-downloads">{links}</p>', format="html")
    title = doctree.next_node(nodes.title)
    title.parent.insert(title.parent.index(title) + 1, bar)


def setup(app):
    app.setup_extension("execution")
    app.connect("doctree-resolved", offer)
