"""The built book, in a browser. These run after `make book`; `.ci/run` insists on them."""

import os
import shutil
from functools import cache
from pathlib import Path
from urllib.parse import unquote, urlparse

import pytest
from helpers import ROOT

SITE = ROOT / "_build" / "html"
CHROMIUM = (
    shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
)
PAGES = sorted([*SITE.glob("book/*.html"), *SITE.glob("notebooks/*/*.html")])
pytestmark = pytest.mark.skipif(
    not (CHROMIUM and PAGES) and not os.environ.get("REQUIRE_BROWSER"),
    reason="needs Chromium and a built book",
)

INSPECT = """async () => {
    if (document.querySelector(".math")) await MathJax.startup.promise;
    const all = selector => [...document.querySelectorAll(selector)];
    const article = document.querySelector("article").cloneNode(true);
    article.querySelectorAll("pre, code, .math").forEach(node => node.remove());
    return {
        links: all("a[href]").map(a => a.href),
        unrendered: all(".math").filter(m => !m.querySelector("mjx-container")).length
            + all("mjx-merror").length
            + (article.textContent.match(/\\$|\\\\[a-z]{2}|\\{[a-z]+\\}/g) || []).length,
        images: all("article img")
            .filter(i => !i.naturalWidth || i.alt.length < 30 || /\\.png$/.test(i.alt)).length,
        overflow: document.documentElement.scrollWidth - innerWidth,
    };
}"""


@cache
def source(path):
    return path.read_text(errors="replace")


def is_broken(link):
    address = urlparse(link)
    path = Path(unquote(address.path))
    if address.scheme != "file":
        return False
    return not path.exists() or bool(
        address.fragment and f'id="{unquote(address.fragment)}"' not in source(path)
    )


def test_every_page_is_whole_offline_and_fits_a_phone():
    from playwright.sync_api import sync_playwright

    assert len(PAGES) == (ROOT / "_toc.yml").read_text().count("file:") + 1
    faults = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM)
        page = browser.new_page(viewport={"width": 390, "height": 800})
        page.route("http*://**", lambda route: (faults.append(route.request.url), route.abort()))
        page.on("requestfailed", lambda request: faults.append(request.url))
        for path in PAGES:
            page.goto(path.as_uri())
            found = page.evaluate(INSPECT)
            faults += [(path.name, link) for link in set(found.pop("links")) if is_broken(link)]
            faults += [(path.name, kind, count) for kind, count in found.items() if count > 0]
        browser.close()
    assert faults == []
