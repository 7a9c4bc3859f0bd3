"""Minor alarms, causes and links to other tools, on each route that shows an alarm."""

import json

from msgspec.structs import replace

from linkdrift.model.alarm import Alarm
from linkdrift.model.causes import Cause
from tests.servers import app_client, wait_for, webhook
from tests.service.api.traffic import Traffic

ALARM = Alarm(id="", start=10**12, kind="drop", severity="warning", links=("a",), metric="bytes", score=5)


def test_alarms_are_listed_by_minor_and_cause(tmp_path):
    alarms = [
        replace(ALARM, id="3", minor=True),
        replace(ALARM, id="2", cause=Cause.FAILOVER, severity="critical", lost_bps=0.0, moved_bps=4e9),
        replace(ALARM, id="1", role="core", alias="To Paris"),
    ]

    async def open_alarms():
        return alarms

    with app_client(tmp_path) as client:
        runtime = client.app.context.runtime
        runtime._store.alarms.stage(1, 0, alarms)
        runtime._store.alarms.flush()
        runtime.open_alarms = open_alarms

        def listed(**wanted):
            return client.get("/api/v1/alarms", params=wanted).json()["alarms"]

        assert [(each["minor"], each["lost_bps"], each["moved_bps"]) for each in listed()] == [
            (True, None, None),
            (False, 0, 4e9),
            (False, None, None),
        ]
        filters = {"minor": "true"}, {"minor": "false"}, {"cause": "failover"}, {"cause": "none"}, {"minor": ""}
        assert ["".join(each["id"] for each in listed(**wanted)) for wanted in filters] == ["3", "21", "2", "31", "321"]
        filters = {"role": "core"}, {"role": "none"}, {"search": " paris  TO"}, {"search": "", "role": ""}
        assert ["".join(each["id"] for each in listed(**wanted)) for wanted in filters] == ["1", "32", "1", "321"]
        assert "transit" in client.get("/api/v1/alarms?role=spine").json()["message"]
        assert "port_down" in client.get("/api/v1/alarms?cause=fire").json()["message"]
        counts = client.get("/api/v1/status").json()["open_alarms"]
        assert counts == {"critical": 1, "warning": 1, "silenced": 0, "minor": 1}
        assert client.get("/openapi.json").json()["components"]["schemas"]["Cause"]["enum"] == list(Cause)


def test_tools_and_the_alarm_policy_follow_a_reload(tmp_path):
    def config(name):
        return (
            f'[[notify.webhooks]]\nurl = "{hook.url}"\n[[tools]]\nname = "{name}"\nurl = "http://t/{{port}}?to={{end}}"'
        )

    def reload(text):
        (tmp_path / "linkdrift.toml").write_text(text)
        return client.post("/api/v1/reload")

    with webhook() as hook, app_client(tmp_path, config("old")) as client:
        traffic = Traffic(client).warm()
        old = [{"name": "old", "url": "http://t/core1%2Fxe-0%2F0%2F1?to=now"}]
        assert traffic.fail()["tools"] == wait_for(lambda: hook.received)[0]["alarm"]["tools"] == old

        assert "unknown placeholder" in reload(config("new").replace("{port}", "{prot}")).text
        assert traffic.open_alarms()[0]["tools"] == old
        assert reload(config("new") + "\n[alarms]\nwarnings_per_week = 2").is_success
        assert client.app.context.runtime._writer.shared.engine.config.alarms.warnings_per_week == 2
        assert f'name="new",url="{old[0]["url"]}"}} 1' in client.get("/metrics").text
        with client.stream("GET", "/api/v1/events?cursor=0") as events:
            event = next(line for line in events.iter_lines() if line.startswith("data:"))
        assert json.loads(event.removeprefix("data:"))["tools"] == [old[0] | {"name": "new"}]

        traffic.recover()
        wait_for(lambda: hook.received[-1]["event"] == "resolved")
        (link,) = hook.received[-1]["alarm"]["tools"]
        assert (link["name"], link["url"][-1]) == ("new", "Z")
