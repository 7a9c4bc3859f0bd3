"""A router's restart, as its neighbours' polls bring it, through the real Prometheus and Alertmanager."""

import time
from contextlib import ExitStack

import numpy as np
import pytest

from linkdrift.model.times import MINUTE, SECOND
from tests.servers import (
    alertmanager,
    app_client,
    prometheus,
    shipped_alertmanager_config,
    shipped_prometheus_config,
    wait_for,
    webhook,
)
from tests.service.engine.fleets import CABLES, IN, OUT, ROUTERS, Carrier, hours
from tests.service.engine.traffic import MONDAY

GONE = hours(60, 60.2)
FACING = {near for cable in CABLES for near, far in (cable, cable[::-1]) if far.startswith("ber/")}
SETTINGS = "".join(f'[[ports]]\nports = "{near}"\npeer = "{far}"\n' for near, far in sorted(CABLES))
SETTINGS += '[[tools]]\nname = "Console"\nurl = "https://console.example/{device}"\n'


def polls():
    """Each router's, as Telegraf sends them, by minute. The routers are polled a minute apart."""
    carrier = Carrier(days=2.6)
    carrier.kept["ber"][GONE] = 0
    carrier.carry()
    for port, rates in carrier.rates.items():
        if port in FACING or port == "ams/ae0" or port.startswith("ber/"):
            rates[..., GONE] = 0
    counters = {port: np.cumsum(60 * rates[:, 0], axis=1).astype(int) for port, rates in carrier.rates.items()}
    for minute in range(carrier.minutes):
        router, is_gone = (*ROUTERS, None)[minute % 5], GONE.start <= minute < GONE.stop
        if router is None or (router == "ber" and is_gone):
            continue
        booted = GONE.stop - 2 if router == "ber" and minute >= GONE.stop else None
        stamp = (MONDAY + (minute + 1) * MINUTE) // SECOND
        lines = [f"snmp,source={router} sysUpTime={6000 * (minute - (booted or -(10**5)))}i {stamp}"]
        for port, counts in counters.items():
            if port.startswith(f"{router}/"):
                read = counts[:, minute] - (counts[:, booted] if booted else 0)
                status = 2 if is_gone and port in (*FACING, "ams/ae0") else 1
                fields = f"ifHCInOctets={read[IN]}i,ifHCOutOctets={read[OUT]}i,ifOperStatus={status}i"
                lines.append(f"interface,source={router},ifName={port[4:]} {fields},ifHighSpeed=10000i {stamp}")
        yield minute, "\n".join(lines)


@pytest.mark.parametrize("way", ["scraped", "pushed"])
def test_a_restart_is_one_page(tmp_path, way):
    with ExitStack() as stack:
        hook, direct = stack.enter_context(webhook()), stack.enter_context(webhook())
        manager = stack.enter_context(alertmanager(tmp_path, shipped_alertmanager_config(hook.url)))
        pushing = f'[[notify.alertmanagers]]\nurl = "{manager.url}"\n' if way == "pushed" else ""
        settings = f'{SETTINGS}{pushing}[[notify.webhooks]]\nurl = "{direct.url}"'
        client = stack.enter_context(app_client(tmp_path, settings))
        scraper = stack.enter_context(
            prometheus(tmp_path, shipped_prometheus_config(client.base_url.port, manager.port))
        )

        def send(text):
            client.post("/api/v2/write", params={"precision": "s"}, content=text).raise_for_status()

        def told(**wanted):
            return client.get("/api/v1/alarms", params={"minor": "false", **wanted}).json()["alarms"]

        def exported():
            return [line for line in client.get("/metrics").text.splitlines() if line.startswith("linkdrift_alarm{")]

        def wait_for_a_scrape():
            now = time.time()
            wait_for(lambda: scraper.query(f"timestamp(up == 1) > {now}"), "a scrape")

        every = list(polls())
        send("\n".join(text for minute, text in every if minute < GONE.start))
        assert told(state="all") == []

        shapes, shown = set(), exported()
        for minute, text in every:
            if minute >= GONE.start:
                send(text)
                shapes |= {(alarm["kind"], alarm["cause"], *alarm["links"]) for alarm in told()}
                if told() and shown != (shown := exported()):  # Prometheus must see each state that it could have
                    wait_for_a_scrape()
                    wait_for(lambda: hook.received, "the page")
        wait_for(lambda: hook.received and hook.received[-1]["status"] == "resolved", "the all-clear")
        wait_for(lambda: direct.received and direct.received[-1]["event"] == "resolved", "the webhook's all-clear")
        (alarm,) = told(state="all")

    assert len(shapes) > 1
    assert (alarm["cause"], alarm["severity"], alarm["labels"]["device"]) == ("restart", "critical", "ber")
    assert {"ams", "cph"} <= {link[:3] for link in alarm["links"]}
    pages = [each for each in hook.received if each["receiver"] == "pager"]
    assert [(each["status"], len(each["alerts"])) for each in pages] == [("firing", 1), ("resolved", 1)]
    assert hook.received == pages
    assert [each["event"] for each in direct.received] == ["opened", "resolved"]
    annotations = pages[-1]["alerts"][0]["annotations"]
    assert (annotations["cause"], annotations["tools"]) == ("restart", "Console: https://console.example/ber\n")
    assert annotations["url"].endswith(alarm["id"])
