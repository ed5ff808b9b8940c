"""The report in headless Chromium. Run with `pytest -m browser`."""

import shutil
from contextlib import contextmanager

import pytest

from index_pipeline import report

pytestmark = pytest.mark.browser

QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
TRACES = "document.querySelector('#levels .plot').data"


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    assert chromium, "These tests need Chromium on PATH."
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=QUIET)


@contextmanager
def opened(browser, path, width=1200):
    """Fails if the page logs an error, or asks for anything but a file."""
    page = browser.new_page(viewport={"width": width, "height": 900}, offline=True)
    faults = []
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.on("pageerror", lambda error: faults.append(str(error)))
    page.on("request", lambda r: r.url.startswith("file:") or faults.append(r.url))
    page.goto(path.as_uri())
    yield page
    page.close()
    assert not faults, path


@pytest.mark.parametrize("width", [1200, 360])
def test_every_page_draws_offline_and_fits(browser, small_report, broad_report, width):
    paths = [*small_report.rglob("*.html"), *broad_report.rglob("*.html")]
    assert len(paths) == 6
    for path in paths:
        with opened(browser, path, width) as page:
            for toggle in page.locator(".unfold").all():
                toggle.click()
            assert page.evaluate("document.documentElement.scrollWidth") <= width, path
            assert page.locator("#markup, img").count() == 0
            assert (page.locator(".scatterlayer .trace").count() > 0) == (path.stem != "nobody")


def test_names_with_markup_stay_text(browser, small_report, markup):
    with opened(browser, small_report / "indices" / "index.html") as page:
        assert page.title() == page.inner_text("h1") == markup
        assert f"{markup} A" in page.inner_text("#holdings")
    with opened(browser, small_report / "index.html") as page:
        assert page.inner_text(".legend button") == markup
        page.locator("#levels .plot").hover()
        assert markup in page.locator(".hoverlayer .legend").text_content()


def test_the_chart_rebases_to_the_period_shown(browser, small_report):
    def ends():
        return page.evaluate(f"{TRACES}.filter(t => !t.yaxis).flatMap(t => [t.y[0], t.y.at(-1)])")

    with opened(browser, small_report / "indices" / "index.html") as page:
        # The gross variant begins on 1 February, when the price variant stands at 110.
        assert ends() == pytest.approx([100 / 1.1, 107.1 / 1.1, 100, 107.1 / 1.1])
        assert "Rebased to 100 on 1 Feb 2024" in page.inner_text("figcaption")
        assert min(page.evaluate(f"{TRACES}.find(t => t.yaxis).y")) == pytest.approx(105 / 110 - 1)
        page.click("button:text-is('1M')")
        assert ends() == pytest.approx([100, 102, 100, 102])
        page.click("button:text-is('Levels')")
        assert ends() == pytest.approx([105, 107.1, 105 / 0.11, 107.1 / 0.11])
        page.click(".legend button")
        assert ends() == pytest.approx([105 / 0.11, 107.1 / 0.11])
        page.click(".legend button >> nth=1")
        assert ends() == []


def test_dragging_rebases_to_the_span(browser, small_report):
    with opened(browser, small_report / "indices" / "index.html") as page:
        area = page.locator("#levels .nsewdrag").first.bounding_box()
        middle = area["y"] + area["height"] / 2
        page.mouse.move(area["x"] + area["width"] * 0.5, middle)  # the middle of February
        page.mouse.down()
        page.mouse.move(area["x"] + area["width"] * 0.95, middle, steps=4)
        page.mouse.up()
        page.wait_for_function(f"{TRACES}[0].x[0] > '2024-02-06'")
        assert page.evaluate(f"{TRACES}[0].y.at(-1)") == pytest.approx(102)


def test_long_tables_fold_on_screen_and_holdings_print_whole(browser, broad_report):
    with opened(browser, broad_report / "indices" / "broad.html") as page:
        rows = page.locator("#holdings tbody tr:visible")
        assert rows.count() == 15
        page.emulate_media(media="print")
        assert rows.count() == 500


def test_a_phone_shows_who_came_and_went(browser, small_report):
    with opened(browser, small_report / "indices" / "index.html", width=360) as page:
        assert page.locator("#reviews .changes p:visible").all_inner_texts() == [
            "+\nD Inc",
            "−\nC Inc",
        ]


def test_a_search_finds_a_folded_row(browser, market, tmp_path):
    for number in range(12):
        market.stock(f"S{number:02}", 10 + number)
    market.rules("screens: {dear: {require: price > 20}}")
    with opened(
        browser, report(market.run().store, tmp_path / "out").parent / "indices/plain.html"
    ) as page:
        rows = page.locator("#left-out tbody tr:visible")
        assert rows.count() == 8
        page.fill("#left-out input", "s10")
        assert rows.all_inner_texts() == ["S10\tDear\tFailed “price > 20” with 20"]


def test_a_phone_shows_the_status_without_scrolling(browser, broad_report, small_report):
    with opened(browser, small_report / "index.html", width=360) as page:
        assert page.locator(".state .tag:visible").count() == page.locator(".state").count() == 3
    with opened(browser, broad_report / "indices" / "broad.html", width=360) as page:
        assert page.locator("#status").bounding_box()["y"] < 640
