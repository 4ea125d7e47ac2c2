"""The notebooks that a build offers, on a small book."""

import re
import shutil

import nbformat
import pytest
from test_book import PAGES, build, small_book

HEADER = PAGES["page.md"].partition("# Page")[0]
CHAPTER = r"""# A chapter

After {cite:t}`three` and others {cite:p}`two,three`. See {numref}`fig-dot`, {eq}`eq-one`,
[below](#tasks), [the other
page](../page.md), [its end](#end) and [a site](https://example.org).
Untouched: $[a](b)$, `[c](d.md)` and $\mathrm{e}$.

| Size |
|---|
| $\|x\|$ |

$$
x = 1
$$ (eq-one)

````{warning}
Mind $x$.

```python
y = [f](x)
```
````

```{code-cell} ipython3
---
tags: [hide-input]
mystnb:
  figure: {caption: A dot at $x$., name: fig-dot}
---
import matplotlib.pyplot as plt
plt.figure(figsize=(1, 1)).gca().plot(1, 1, "o")
plt.show()
```

(tasks)=
## Tasks

```{exercise} Multiply
:label: ex-multiply

What is six times seven?
```

```{solution-start} ex-multiply
:class: dropdown
```

Secret prose, from {cite:t}`secret`.

```{code-cell} ipython3
print("secret", 6 * 7)
```

Secret afterthought.

```{solution-end}
```

```{exercise}
:label: ex-pencil

And on paper?
```

```{solution-start} ex-pencil
```
Secret pencil.
```{solution-end}
```

The last word.
"""
BOOK = {
    "_toc.yml": "format: jb-book\nroot: index\nchapters: [file: page, file: part/model]",
    "references.bib": r"""
@misc{three, author={A{\"i}t, A. and Bee, B. and Cee, C.}, title={First}, year={2001}}
@misc{two, author={van Dee, D. and Eff, E.}, title={Second}, year={2002}}
@misc{secret, author={Gee, G.}, title={Secret}, year={2003}}
""",
    "index.md": "# Start\n```{bibliography}\n```\n",
    "page.md": PAGES["page.md"] + "\n(end)=\n## End\n",
    "part/model.md": HEADER + CHAPTER,
}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    project = small_book(tmp_path_factory.mktemp("downloads"), BOOK)
    result, _ = build(project)
    assert result.returncode == 0, result.stderr
    return project / "_build/html"


def read(path):
    notebook = nbformat.read(path, as_version=4)
    nbformat.validate(notebook)
    return notebook.cells, "\n".join(cell.source for cell in notebook.cells)


def test_the_bar_offers_what_each_page_has(site):
    def offered(page):
        html = (site / page).read_text("utf-8")
        bar = re.search(r'</h1>\s*<p class="chapter-downloads">(.*?)</p>', html)
        return bar and re.findall(r'href="(.*?)"', bar[1])

    assert offered("index.html") is None
    assert offered("page.html") == ["page.ipynb"]
    assert offered("part/model.html") == ["part-model.ipynb", "part-model-student.ipynb"]


@pytest.mark.parametrize(
    "expected",
    [
        "After Aït et al. (2001) and others (van Dee and Eff, 2002; Aït et al., 2001).",
        "See [Figure 1](#fig-dot), [(1)](#eq-one),\n[below](#tasks)",
        "the other\npage (see “Page” in the book), its end (see “Page” in the book)",
        "[a site](https://example.org)",
        r"$[a](b)$, `[c](d.md)` and $\mathrm{e}$",
        r"| $\vert x\vert $ |",
        "x = 1 \\tag{1}\n$$",
        "**Warning**\n\nMind $x$.\n\n```python\ny = [f](x)\n```\n\n</div>",
        '<a id="fig-dot"></a>**Figure 1.** A dot at $x$.',
        '<a id="tasks"></a>\n\n## Tasks',
        "### Exercise 1 (Multiply)\n\nWhat is six times seven?",
        "### Exercise 2\n",
        "The last word.",
        "- D. van Dee and E. Eff. Second. 2002.",
    ],
)
def test_myst_becomes_plain_markdown(site, expected):
    for name in ["part-model.ipynb", "part-model-student.ipynb"]:
        assert expected in read(site / "part" / name)[1]


def test_the_notebook_has_figures_and_solutions(site):
    cells, text = read(site / "part/part-model.ipynb")
    figure, solution = [cell for cell in cells if cell.cell_type == "code"]
    assert figure.metadata == {"jupyter": {"source_hidden": True}}
    assert "image/png" in figure.outputs[0].data
    assert solution.outputs[0].text == "secret 42\n"
    assert "**Solution to Exercise 2**" in text and "Secret afterthought" in text


def test_the_student_notebook_has_answer_cells_instead(site):
    path = site / "part/part-model-student.ipynb"
    assert not re.search(r"(?i)\b(secret|solution)\b", path.read_text("utf-8"))
    cells, _ = read(path)
    answers = [cells[i + 1] for i, cell in enumerate(cells) if "### Exercise" in cell.source]
    assert [(cell.source, cell.outputs) for cell in answers] == [("# Your answer", [])] * 2


def test_new_prose_joins_cached_outputs_and_unknown_myst_fails(site, tmp_path):
    project = shutil.copytree(site.parents[1], tmp_path / "copy")
    text = BOOK["part/model.md"].replace("The last word", "A new word")
    (project / "book/part/model.md").write_text(text + "\n```{tip}\nHm.\n```\n\nPress {kbd}`q`.\n")
    result, _ = build(project)
    assert "part/model (cached)" in result.stdout
    notebook = (project / "_build/html/part/part-model.ipynb").read_text("utf-8")
    assert "A new word" in notebook and "image/png" in notebook
    assert result.returncode == 1
    assert "directive {tip} has no form" in result.stderr and "role {kbd}" in result.stderr
