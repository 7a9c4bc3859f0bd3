"""The discovered network and the alarms of ports, in a real browser."""

from functools import partial

import pytest
from msgspec.structs import replace

from linkdrift.model.alarm import Alarm
from linkdrift.model.causes import Cause
from linkdrift.model.kinds import AlarmKind
from linkdrift.store.alarms import AlarmPage
from linkdrift_core.simulate import subflows
from tests.servers import app_client
from tests.service.api.wiring import backbone_ports, cable, feed_backbone, install, lag

pytest.importorskip("playwright")
from playwright.sync_api import expect

from tests.service.web.browsing import card, expect_title, lit_links, visit

NETWORK = subflows(1, seed=2).network
LOSS = Alarm(
    id="1",
    start=int(NETWORK.times[-5]) * 1000,
    kind=AlarmKind.LOSS,
    cause=Cause.LOSS,
    lost_bps=6e7,
    severity="critical",
    links=("SEAT/to-LOSA:in",),
    metric="bytes",
    role="core",
    score=8,
    summary="SEAT/to-LOSA:in receives 6 % less than LOSA/to-SEAT sends.",
)
MINOR = replace(LOSS, id="2", kind=AlarmKind.SPIKE, cause=None, severity="warning", minor=True, links=("desk",))
TOOL = '[[tools]]\nname = "<b>Flows</b>"\nurl = "https://flows.example/?port={port}"'


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    async def alarms(wanted, *_):
        found = [each for each in (LOSS, MINOR) if wanted.severity in (None, each.severity) and wanted.state == "open"]
        return AlarmPage([each for each in found if wanted.minor in (None, each.minor)], None)

    async def alarm(id):
        return LOSS if id == LOSS.id else None

    with app_client(tmp_path_factory.mktemp("wiring"), TOOL, partial(feed_backbone, network=NETWORK)) as client:
        client.url = str(client.base_url).rstrip("/")
        client.app.context.runtime.alarms, client.app.context.runtime.alarm = alarms, alarm
        yield client


def test_the_map_draws_parallel_cables_and_the_alarms_of_either_end(page, client):
    install(client, [*backbone_ports(NETWORK), *lag("NEWY", "pe1", 16)])
    visit(page, client, "network", alarm=LOSS.id)
    expect_title(page, "discovered")
    expect(page.locator(".edge")).to_have_count(26 + 32)
    expect(card(page, "Alarms")).to_contain_text("Traffic lost")
    assert lit_links(page) == {"LOSA/to-SEAT:out"}
    lines = page.locator('.edge[aria-label^="pe1/"] .wire').evaluate_all("all => all.map(line => line.getBBox().y)")
    assert len(set(lines)) == 16
    assert max(lines) < 15


def test_a_finding_s_page_has_its_place_and_no_empty_figures(page, client):
    install(client, backbone_ports(NETWORK))
    visit(page, client, f"alarm/{LOSS.id}")
    expect_title(page, "Core port")
    expect(card(page, "Where").locator(".edge.culprit")).to_have_count(1)
    expect(page.locator(".tile dt")).to_have_text(["Open for", "Cause", "Traffic lost", "Highest score"])
    expect(page.locator(".tile").nth(2)).to_contain_text("60 Mbit/s")
    link = page.get_by_role("link", name="<b>Flows</b>")
    expect(link).to_have_attribute("href", "https://flows.example/?port=SEAT%2Fto-LOSA")
    expect(card(page, "Detectors")).to_have_count(0)


def test_every_kind_and_cause_has_its_words(page, client):
    install(client, [])
    visit(page, client, "alarms")
    for name, values in (("Kind", AlarmKind), ("Cause", Cause)):
        options = page.get_by_role("combobox", name=name).locator("option")
        words = dict(options.evaluate_all("all => all.map(each => [each.value, each.text])"))
        assert words.keys() == {"", *values}
        assert not any("_" in text for text in words.values())


def test_minor_alarms_are_listed_apart(page, client):
    visit(page, client)
    expect(card(page, "Open alarms").locator("h3:text('Minor') + ul .subject")).to_have_text(["desk"])
    page.get_by_role("link", name="All alarms").click()
    page.get_by_role("link", name="Open", exact=True).click()
    page.get_by_role("combobox", name="Severity").select_option("minor")
    expect(page.locator(".alarm .subject")).to_have_text(["desk"])


def test_a_network_that_is_too_large_to_draw_is_still_listed(page, client):
    install(client, [end for number in range(1, 2600) for end in cable(f"r{number}/up", f"r{number // 9}/{number}")])
    visit(page, client, "network")
    expect(card(page, "Map")).to_contain_text("too large to draw")
    expect(card(page, "Links").locator("tbody tr")).to_have_count(100)
