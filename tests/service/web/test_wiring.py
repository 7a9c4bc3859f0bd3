"""The discovered network and the alarms of ports, in a real browser."""

from functools import partial

import pytest

from linkdrift.model.alarm import Alarm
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
    severity="critical",
    links=("SEAT/to-LOSA:in",),
    metric="bytes",
    role="core",
    score=8,
    summary="SEAT/to-LOSA:in receives 6 % less than LOSA/to-SEAT sends.",
)


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    async def alarms(wanted, *_):
        return AlarmPage([LOSS] if wanted.state == "open" and wanted.severity != "warning" else [], None)

    async def alarm(id):
        return LOSS if id == LOSS.id else None

    with app_client(tmp_path_factory.mktemp("wiring"), "", partial(feed_backbone, network=NETWORK)) as client:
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
    expect(page.locator(".tile dt")).to_have_text(["Open for", "Cause", "Highest score"])
    expect(card(page, "Detectors")).to_have_count(0)


def test_every_kind_has_its_words(page, client):
    install(client, [])
    visit(page, client, "alarms")
    options = page.get_by_role("combobox", name="Kind").locator("option")
    words = dict(options.evaluate_all("all => all.map(each => [each.value, each.text])"))
    assert words.keys() == {"", *AlarmKind}
    assert not any("_" in text for text in words.values())


def test_a_network_that_is_too_large_to_draw_is_still_listed(page, client):
    install(client, [end for number in range(1, 2600) for end in cable(f"r{number}/up", f"r{number // 9}/{number}")])
    visit(page, client, "network")
    expect(card(page, "Map")).to_contain_text("too large to draw")
    expect(card(page, "Links").locator("tbody tr")).to_have_count(100)
