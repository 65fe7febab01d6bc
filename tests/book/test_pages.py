"""The built book, in a browser. These run after `make book`; `.ci/run` insists on them."""

import os
import re
import shutil
from functools import cache
from html import unescape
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

INSPECT = Path(__file__).with_name("inspect_page.js").read_text()
WIDTHS = (1300, 390)
BANKNOTE = "notebooks/examples/banknote.html"


@cache
def anchors(path):
    return set(map(unescape, re.findall(r'<[^<>]*\sid="([^"]*)"', path.read_text())))


def dead_links(path):
    """A page's links to files, or to anchors in them, that do not exist."""
    links = set(map(unescape, re.findall(r'<a\s[^<>]*?href="([^"]*)"', path.read_text())))
    for link in sorted(links):
        address = urlparse(link)
        if address.scheme:
            continue
        target = Path(os.path.normpath(path.parent / unquote(address.path or path.name)))
        anchor = unquote(address.fragment)
        if not target.exists() or (anchor and anchor not in anchors(target)):
            yield link


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM)


@pytest.fixture
def page(browser):
    with browser.new_page(viewport={"width": WIDTHS[0], "height": 800}) as page:
        yield page


def visit(page, path, suffix=""):
    """Open a page offline. The list gathers its failed requests and its scripts' errors."""
    faults = []
    page.route("http*://**", lambda route: route.abort())
    page.on("requestfailed", lambda request: faults.append(f"failed request: {request.url}"))
    page.on("pageerror", lambda error: faults.append(f"script error: {error.message}"))
    page.on(
        "console", lambda said: said.type == "error" and faults.append(f"script error: {said.text}")
    )
    page.goto((SITE / path).as_uri() + suffix)
    return faults


def faults_at(width, page):
    page.set_viewport_size({"width": width, "height": 800})
    page.add_style_tag(content="* { transition: none !important; }")
    return page.evaluate(INSPECT)


def test_every_chapter_was_built():
    assert len(PAGES) == (ROOT / "_toc.yml").read_text().count("file:") + 1


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.stem)
def test_a_page_is_whole_offline_on_a_desktop_and_a_phone(path, page):
    errors = visit(page, path)
    assert [(width, fault) for width in WIDTHS for fault in faults_at(width, page)] + errors == []
    if path.parent.name != "book":
        assert "/_code/" in path.read_text(), "no way to the source"


@pytest.mark.parametrize("path", ["_modules/shorth/api.html", "_code/src/shorth/api.py.html"])
def test_a_source_page_is_whole(path, page):
    errors = visit(page, path)
    assert faults_at(390, page) + errors == []


def test_no_link_is_dead():
    pages = [path for path in SITE.rglob("*.html") if "_static" not in path.parts]
    assert len(pages) > len(PAGES)
    assert [(path.name, link) for path in pages for link in dead_links(path)] == []


def test_dead_links_are_found_within_and_between_pages(tmp_path):
    dead = ["#there", "b.html#here", "b.html#lookalike", "c.html"]
    links = "".join(f'<a href="{link}"></a>' for link in ["#here", "b.html#there", *dead])
    (tmp_path / "a.html").write_text(f'<p id="here">{links}</p>')
    (tmp_path / "b.html").write_text('<p id="there" data-id="lookalike"></p>')
    assert list(dead_links(tmp_path / "a.html")) == dead


@pytest.mark.parametrize("script", ["const twice = 1, twice = 2", "console.error('twice')"])
def test_a_script_error_is_found(script, page, tmp_path):
    (tmp_path / "a.html").write_text(f"<script>{script}</script>")
    (fault,) = visit(page, tmp_path / "a.html")
    assert fault.startswith("script error") and "twice" in fault


# For each fault, a width and a style that should cause it.
STYLES = [
    ("clipped table", 1300, "table { min-width: 1200px !important }"),
    ("clipped formula", 1300, "div.math mjx-math { font-size: 400% !important }"),
    ("clipped output", 1300, ".columns { font-size: 300% }"),
    ("clipped code", 390, "pre { white-space: pre !important }"),
    ("wrapped output", 390, ".columns { white-space: pre-wrap }"),
    ("cut-off formula", 390, "div.math mjx-container { overflow: hidden !important }"),
    ("cut-off formula", 390, "span.math mjx-math { white-space: pre !important; font-size: 4em }"),
    ("no sign of scrolling", 390, "mjx-container { background: none !important }"),
    ("no sign of scrolling", 390, "table { mix-blend-mode: normal !important }"),
    ("row labels out of view", 390, "tbody th { position: static !important }"),
    ("broken word", 390, "th { overflow-wrap: anywhere; min-width: 0 !important }"),
]


def test_the_inspection_finds_a_damaged_style(page):
    visit(page, BANKNOTE)
    for fault, width, style in STYLES:
        sheet = page.add_style_tag(content=style)
        assert any(found.startswith(fault) for found in faults_at(width, page)), style
        sheet.evaluate("sheet => sheet.remove()")
    assert faults_at(390, page) == []


def test_the_inspection_finds_damaged_content(page):
    visit(page, BANKNOTE)
    for fault, selector, damage in [
        ("faulty formula", "div.math", r"node.append(MathJax.tex2chtml('\\nosuch'))"),
        ("not introduced", "p:not(.caption p)", "node.textContent = ''"),
        ("uncaptioned figure", "div.caption", "node.remove()"),
        ("uncaptioned table", "div.caption", "node.remove()"),
    ]:
        page.eval_on_selector_all(f"article {selector}", f"all => all.forEach(node => {damage})")
        assert any(found.startswith(fault) for found in faults_at(1300, page)), fault


@pytest.mark.parametrize("missing", ["**/tex-chtml.js*", "**/MathJax_*.woff"])
def test_the_inspection_insists_on_rendered_mathematics(missing, page):
    page.route(missing, lambda route: route.abort())
    visit(page, BANKNOTE)
    assert any(found.startswith("unrendered formula") for found in faults_at(1300, page))


@pytest.mark.parametrize("path", ["book/index.html", "notebooks/simulations/which-interval.html"])
def test_on_a_phone_a_tap_enlarges_a_figure_and_another_puts_it_away(path, browser):
    phone = {"viewport": {"width": WIDTHS[1], "height": 800}, "has_touch": True, "is_mobile": True}
    with browser.new_page(**phone) as page:
        errors = visit(page, path)
        figures, large = page.locator("article img").all(), page.locator("dialog.enlarged img")
        assert figures
        for figure in figures:
            small = figure.bounding_box()
            figure.tap(position={"x": 5, "y": small["height"] / 2})
            box = large.bounding_box(timeout=5000)
            assert large.get_attribute("src").endswith(Path(figure.get_attribute("src")).name)
            assert box["width"] > 2 * small["width"]
            assert box["x"] == 0, "the edge that was tapped is in view"
            large.evaluate("image => image.parentNode.scrollBy(1e4, 0)")
            assert large.bounding_box()["x"] + box["width"] == pytest.approx(WIDTHS[1], abs=1)
            page.touchscreen.tap(200, 400)
            large.wait_for(state="detached", timeout=5000)
        assert errors == []


def test_the_keyboard_enlarges_a_figure_too(page):
    visit(page, "book/index.html")
    page.locator("article img").press("Enter")
    large = page.locator("dialog.enlarged img")
    assert large.is_visible()
    page.keyboard.press("Escape")
    large.wait_for(state="detached", timeout=5000)


def test_the_overview_opens_a_table_each_time(page):
    visit(page, "notebooks/simulations/bootstrap.html")
    fold = page.locator("#table-rathnayake2019-4-23")
    for _ in range(2):
        assert not fold.locator("table").is_visible()
        page.locator("table.overview").get_by_role("link", name="4.23", exact=True).click()
        fold.locator("table").wait_for(state="visible", timeout=5000)
        fold.locator("summary").click()


def test_a_link_from_another_page_opens_every_fold_around_its_target(page, tmp_path):
    script = (SITE / "_static" / "book.js").as_uri()
    folds = '<details><details id="ψ"><p>Found</p></details></details>'
    (tmp_path / "a.html").write_text(
        f'<meta charset="utf-8"><script src="{script}"></script>{folds}', encoding="utf-8"
    )
    assert visit(page, tmp_path / "a.html", "#ψ") == []
    assert page.get_by_text("Found").is_visible()


def test_the_copy_button_takes_a_whole_command_without_its_prompt(page):
    visit(page, "notebooks/guide/own-data.html")
    page.evaluate("addEventListener('copy', () => window.copied = document.activeElement.value)")
    block = page.locator(".highlight-console", has_text="shorth predict").first
    block.locator(".copybtn").dispatch_event("click")
    assert f"$ {page.evaluate('copied')}" == block.locator("pre").inner_text().strip()


def search(page, query):
    """The first five results' pages, and their texts."""
    assert visit(page, "search.html", f"?q={query}") == []
    page.get_by_text("Search finished").wait_for(timeout=20_000)
    hits = page.locator("ul.search > li").all()[:5]
    paths = [urlparse(hit.locator("a").get_attribute("href")).path for hit in hits]
    return [Path(path).stem for path in paths], [hit.inner_text() for hit in hits]


# Terms from a textbook's index, by the chapter that explains them.
TERMS = {
    "banknote": ["logistic regression"],
    "ceriodaphnia": ["Poisson regression"],
    "default": ["leverage", "heteroscedasticity", "outlier"],
    "diagnostics": ["lack of fit", "interaction", "extrapolation"],
    "doses": ["EC50"],
    "families": ["link function", "splines", "weighted least squares", "negative binomial"],
    "forecasts": ["time series", "autocorrelation"],
    "galapagos": ["overdispersion"],
    "groups": ["random effects", "mixed model"],
    "inference": ["multicollinearity", "bootstrap"],
    "inverse": ["calibration"],
    "life": ["tolerance interval"],
    "own-data": ["offset"],
    "questions": ["delta method", "Box-Cox transformation", "ED50"],
    "selection": ["stepwise regression", "AIC", "lasso", "cross-validation"],
    "survival": ["censoring"],
    "zeros": ["zero-inflated"],
}


@pytest.mark.parametrize("chapter", TERMS)
def test_a_search_finds_the_chapter_and_shows_no_tex(chapter, page):
    for term in TERMS[chapter]:
        pages, texts = search(page, term)
        assert chapter in pages, term
        assert "\\" not in "".join(texts), term


@pytest.mark.parametrize(
    ("query", "same"),
    [
        ("heteroskedastic", "heteroscedastic"),
        ("winsorized", "winsorised"),
        ("Galapagos", "Galápagos"),
    ],
)
def test_a_search_does_not_depend_on_the_spelling(query, same, page):
    assert search(page, query) == search(page, same)


def test_a_search_for_a_function_leads_to_its_entry(page):
    assert "shorth.Model.predict_total" in "".join(search(page, "predict_total")[1][:2])
    assert page.evaluate("document.documentElement.scrollWidth") <= WIDTHS[0]


def test_a_search_completes_a_word_and_names_one_that_no_page_has(page):
    assert "galapagos" in search(page, "overdisp xylophone")[0]
    assert page.get_by_text("No page has “xylophone”.").is_visible()


def test_the_api_leads_to_its_source(page):
    visit(page, "book/api.html")
    entries = page.locator("dl.function > dt, dl.method > dt, dl.class > dt")
    assert entries.count() == entries.locator(".viewcode-link").count() > 20
