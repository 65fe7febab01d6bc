"""Write the text of every section for `search.js`, which ranks the search page's results.

Sphinx's own index knows only whether a page has a word. So it lists the pages that have it
alphabetically, and its excerpts show a formula's TeX.
"""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from docutils import nodes
from docutils.utils.math.tex2unichar import mathalpha
from sphinx.application import Sphinx

SKIPPED = nodes.section, nodes.title, nodes.literal_block, nodes.raw, nodes.comment, nodes.image


def plain_formula(tex: str) -> str:
    """A formula in ordinary characters, or an ellipsis if it needs more."""
    text = re.sub(r"\\([A-Za-z]+)", lambda name: mathalpha.get(name[1], name[0]), tex)
    return "…" if re.search(r"[\\{}^_]", text) else text


def prose(node: nodes.Node) -> str:
    """A node's words, without its subsections, code and computed tables. A line is a paragraph."""
    if isinstance(node, nodes.math | nodes.math_block):
        return plain_formula(node.astext())
    if isinstance(node, nodes.Text):
        return node.astext().replace("\n", " ")
    text = "".join(prose(child) for child in node.children if not isinstance(child, SKIPPED))
    return text if isinstance(node, nodes.Inline) else f"{text}\n"


def sections(app: Sphinx) -> Iterator[dict[str, str]]:
    """Each section's page, anchor, heading and text."""
    for page in sorted(app.env.found_docs - {"book/bibliography"}):
        doctree = app.env.get_and_resolve_doctree(page, app.builder)
        for section in doctree.findall(nodes.section):
            yield {
                "page": page,
                "title": prose(app.env.titles[page]).strip(),
                "anchor": section["ids"][0],
                "heading": prose(section[0]).strip(),
                "text": re.sub(r"\s*\n\s*", "\n", prose(section)).strip(),
            }


def write(app: Sphinx, error: Exception | None) -> None:
    """A script, and not JSON, since a browser fetches no data from a disk."""
    if error is None and app.builder.format == "html":
        script = f"const SECTIONS = {json.dumps(list(sections(app)), ensure_ascii=False)};"
        Path(app.outdir, "_static", "sections.js").write_text(script, encoding="utf-8")


def add_scripts(app: Sphinx, page: str, *_: Any) -> None:
    """Only the search page loads the text."""
    if page == "search":
        app.add_js_file("sections.js")
        app.add_js_file("search.js")


def setup(app: Sphinx) -> dict[str, bool]:
    """Register the extension."""
    app.connect("html-page-context", add_scripts)
    app.connect("build-finished", write)
    return {"parallel_read_safe": True}
