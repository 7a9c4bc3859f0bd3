"""What the browser tests share."""

import re
from urllib.parse import quote, urlencode

from playwright.sync_api import expect

PATIENCE = 60_000  # milliseconds; the machine may be busy


def settle(page):
    """Wait until every answer has come and every chart is drawn."""
    page.locator("main[aria-busy=false]:not(:has(.skeleton, time-chart:empty, sized-box:empty))").wait_for()


def visit(page, server, path="", **parameters):
    """Go to a view, and wait for it."""
    page.evaluate("document.querySelector('main')?.remove()")  # so that the last view cannot pass for this one
    page.goto(f"{server.url}/#/{quote(path)}{'?' if parameters else ''}{urlencode(parameters)}")
    settle(page)


def card(page, title):
    return page.get_by_role("region", name=title, exact=True)


def expect_title(page, text):
    expect(page.locator("h1")).to_contain_text(text)


def expect_address(page, part):
    expect(page).to_have_url(re.compile(re.escape(part)))


def plotted(page, title):
    """What plotly.js holds for the first chart of a card."""
    plot = card(page, title).locator(".js-plotly-plot").first
    return plot.evaluate("plot => ({data: plot.data, layout: plot.layout})")


def lit_links(page):
    labels = page.locator(".edge.lit").evaluate_all("edges => edges.map(edge => edge.getAttribute('aria-label'))")
    return {label.rpartition(": ")[0] for label in labels}
