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
from docutils.utils.math.tex2unichar import mathalpha, mathbin, mathrel
from sphinx import addnodes
from sphinx.application import Sphinx

SYMBOLS = mathalpha | mathbin | mathrel
SKIPPED = nodes.title, nodes.literal_block, nodes.raw, nodes.comment, addnodes.desc_signature
RUN_IN = r"(?s)(?!(Table|Figure) \d).*\."
UNSEARCHED = "Bibliography", "The source"  # lists of titles and of files


def plain_formula(tex: str) -> str:
    """A formula in ordinary characters, or an ellipsis if it needs more."""
    text = re.sub(r"\\([A-Za-z]+)", lambda name: SYMBOLS.get(name[1], name[0]), tex)
    text = re.sub(r"_(?=\w)", "", text).replace("^2", "²")
    return "…" if re.search(r"[\\{}^_]", text) else text


def heading(node: nodes.Node) -> str | None:
    """That of a section, of an entry in the API, or of a paragraph such as a glossary's.

    The last opens with a few bold words and a full stop, and is not a caption.
    """
    if isinstance(node, nodes.section):
        return prose(node[0]).strip()
    if isinstance(node, addnodes.desc):
        return next(iter(node[0]["ids"]), None)
    if isinstance(node, nodes.paragraph) and isinstance(node.parent, nodes.section):
        first = next((child for child in node.children if child.astext()), None)
        if isinstance(first, nodes.strong) and re.fullmatch(RUN_IN, first.astext()):
            return prose(first).removesuffix(".")
    return None


def prose(node: nodes.Node) -> str:
    """A node's words, but for code, computed tables and parts with a heading of their own."""
    if isinstance(node, nodes.math | nodes.math_block):
        return plain_formula(node.astext())
    if isinstance(node, nodes.Text):
        return node.astext().replace("\n", " ")
    own = (child for child in node.children if not (isinstance(child, SKIPPED) or heading(child)))
    text = "".join(map(prose, own))
    return text if isinstance(node, nodes.Inline) else f"{text}\n"


def anchor(node: nodes.Element) -> str:
    """The nearest place to which a link can point."""
    named = node[0] if isinstance(node, addnodes.desc) else node
    return named["ids"][0] if named["ids"] else anchor(node.parent)


def sections(app: Sphinx) -> Iterator[dict[str, str]]:
    """Each part of the book that has a heading."""
    for page in sorted(app.env.found_docs):
        for node in app.env.get_and_resolve_doctree(page, app.builder).findall(heading):
            if (name := heading(node)) not in UNSEARCHED:
                yield {
                    "page": page,
                    "title": prose(app.env.titles[page]).strip(),
                    "anchor": anchor(node),
                    "heading": name,
                    "text": re.sub(r"\s*\n\s*", "\n", prose(node)).removeprefix(f"{name}.").strip(),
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
