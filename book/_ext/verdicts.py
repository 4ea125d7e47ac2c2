"""The directives ``verdict-count``, ``scorecard`` and ``errata``.

They gather the records of ``qmodels.report`` from the outputs of this build. Every page has run
before any is read (see execution.py), so the order of reading does not matter.
"""

from collections import Counter

from docutils import nodes
from sphinx.util import logging
from sphinx.util.docutils import SphinxDirective

from qmodels.report import Verdict, table

WORDS = ["reproduced", "consistent", "corrected", "not supported", "redrawn"]


def records(env, docname):
    """Return a page's verdicts, each under the label of its card."""
    found = {}
    for output in env.page_outputs.get(docname, []):
        if fields := output.get("metadata", {}).get("qmodels_verdict"):
            label = stem = nodes.make_id(f"verdict {docname} {fields['item']}")
            repeat = 1
            while label in found:
                repeat += 1
                label = f"{stem}-{repeat}"
            found[label] = Verdict(**fields)
    return found


def parts(env):
    """Yield the caption and the records of each part of the book that has any."""
    for part in env.config.external_site_map.root.subtrees:
        found = {k: v for docname in part.files() for k, v in records(env, docname).items()}
        if found:
            yield part.caption, found


def label_cards(app, doctree):
    """Make each card on a page the target of its label."""
    docname = app.env.docname
    labels = records(app.env, docname)
    cards = [raw for raw in doctree.findall(nodes.raw) if '<div class="verdict ' in raw.astext()]
    if labels and len(cards) != len(labels):
        logging.getLogger(__name__).warning("a verdict's output is not shown", location=docname)
    for label, card in zip(labels, cards, strict=False):
        card.parent.insert(card.parent.index(card), nodes.target(ids=[label]))
        app.env.get_domain("std").note_hyperlink_target(label, docname, label, labels[label].item)


def badge(word, text):
    return f'<span class="verdict-word {word.replace(" ", "-")}">{text}</span>'


def tally(found):
    counts = Counter(record.verdict for record in found.values())
    badges = " ".join(badge(word, f"{counts[word]} {word}") for word in WORDS if counts[word])
    return f"{len(found)} checked: {badges}"


class Gathering(SphinxDirective):
    """A directive that writes some Markdown for each part of the book."""

    def run(self):
        blocks = [block for part in parts(self.env) for block in self.blocks(*part)]
        text = "\n\n".join(blocks) or "No page of this build has such a record."
        return self.parse_text_to_nodes(text, allow_section_headings=True)


class VerdictCount(Gathering):
    def blocks(self, caption, found):
        yield f"**{caption}**, {tally(found)}"


class Scorecard(Gathering):
    def blocks(self, caption, found):
        columns = {
            "Item": [f"[{record.item}](#{label})" for label, record in found.items()],
            "Verdict": [badge(record.verdict, record.verdict) for record in found.values()],
            "Claim, or effect of the misprint": [record.claim for record in found.values()],
        }
        yield f"## {caption}"
        yield tally(found)
        yield f"````{{div}} scorecard\n{table(columns)._repr_markdown_()}\n````"


class Errata(Gathering):
    def blocks(self, caption, found):
        faults = {k: v for k, v in found.items() if v.verdict in ("corrected", "not supported")}
        if faults:
            yield f"## {caption}"
        for label, record in faults.items():
            linked = Verdict(**vars(record) | {"item": f"[{record.item}](#{label})"})
            yield linked._repr_markdown_()


def setup(app):
    app.setup_extension("execution")
    app.connect("doctree-read", label_cards)
    app.add_directive("verdict-count", VerdictCount)
    app.add_directive("scorecard", Scorecard)
    app.add_directive("errata", Errata)
