"""Mend two faults that other extensions put into the pages."""

import re
from typing import Any

from sphinx.application import Sphinx

DOCS_LINK = re.compile(r'(id="(?P<name>[\w.]+)">\s*<a class="viewcode-back" href="[^#"]*#)[^"]*')


def drop_thebe(context: dict[str, Any]) -> None:
    """The book runs no code in the page, and Jupyter Book declares Thebe's constants twice."""
    context["script_files"][:] = [
        script
        for script in context["script_files"]
        if "thebe" not in f"{script.filename} {script.attributes.get('body')}"
    ]


def aim_docs_links(app: Sphinx, page: str, context: dict[str, Any]) -> None:
    """viewcode takes all of a module's objects to be documented under one prefix, and ours vary."""
    module = page.removeprefix("_modules/").replace("/", ".")
    documented = app.env.domains["py"].objects

    def aimed(link: re.Match[str]) -> str:
        entry = documented.get(f"{module}.{link['name']}") or documented[f"shorth.{link['name']}"]
        return link[1] + entry.node_id

    context["body"] = DOCS_LINK.sub(aimed, context["body"])


def repair(app: Sphinx, page: str, template: str, context: dict[str, Any], doctree: Any) -> None:
    """Mend one page before it is written."""
    drop_thebe(context)
    if page.startswith("_modules/"):
        aim_docs_links(app, page, context)


def setup(app: Sphinx) -> dict[str, bool]:
    """Register the extension."""
    app.connect("html-page-context", repair, priority=900)
    return {"parallel_read_safe": True}
