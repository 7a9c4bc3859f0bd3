import base64
from contextlib import ExitStack

import pytest

from tests.servers import alertmanager, app_client, linkdrift, shipped_alertmanager_config, wait_for, webhook
from tests.service.api.traffic import AWKWARD, Traffic


def test_nothing_is_lost_while_a_receiver_is_down_and_the_service_is_killed(tmp_path):
    with webhook() as down, webhook() as up:
        down.status = 503
        config = f"""
            [server]
            public_url = "https://drift.example/"
            [[notify.webhooks]]
            url = "{down.url}/hunter2"
            token = "hunter2"
            [[notify.webhooks]]
            url = "{up.url}"
        """
        with linkdrift(tmp_path, config) as server:
            traffic = Traffic(server.client, [AWKWARD]).warm()
            alarm = traffic.fail()
            traffic.recover()
            wait_for(lambda: down.refused and up.received and up.received[-1]["event"] == "resolved")
            assert server.client.get("/api/v1/status").json()["problems"] == ["Notifications to webhook-1 are failing."]
            server.kill()
            down.status = 200
            server.start()
            wait_for(lambda: down.received and down.received[-1]["event"] == "resolved", "the backlog")

    assert down.received == list({message["id"]: message for message in up.received}.values())
    opened = down.received[0]
    assert (opened["event"], opened["alarm"]["links"]) == ("opened", [AWKWARD])
    assert opened["url"] == f"https://drift.example/#/alarm/{alarm['id']}"
    assert {down.headers[0]["Idempotency-Key"], down.refused[0]["id"]} == {opened["id"]}
    assert down.headers[0]["Authorization"] == "Bearer hunter2"
    assert "will be retried" in server.log
    assert "hunter2" not in server.log


def test_a_receiver_added_by_a_reload_starts_from_now_and_a_hopeless_message_blocks_nothing(tmp_path):
    with webhook() as hook, app_client(tmp_path) as client:
        old = Traffic(client, ["old"]).warm()
        old.fail()
        old.recover()
        (tmp_path / "linkdrift.toml").write_text(f'[[notify.webhooks]]\nurl = "{hook.url}"')
        assert client.post("/api/v1/reload").is_success
        hook.status = 400
        new = Traffic(client, ["new"]).warm()
        new.fail()
        wait_for(lambda: 'outcome="dropped"' in client.get("/metrics").text)
        hook.status = 200
        new.recover()
        wait_for(lambda: hook.received and hook.received[-1]["event"] == "resolved")
    assert [message["event"] for message in hook.refused].count("opened") == 1
    assert {message["alarm"]["links"][0] for message in hook.refused + hook.received} == {"new"}


@pytest.mark.parametrize(("status", "restarts"), [(401, False), (403, True)])
def test_correcting_a_password_delivers_the_backlog(tmp_path, status, restarts):
    def config(password):
        return f'[[notify.webhooks]]\nurl = "{hook.url}"'.replace("//", f"//u:{password}@")

    with webhook() as hook, ExitStack() as stack:
        hook.status = status
        client = stack.enter_context(app_client(tmp_path, config("old")))
        traffic = Traffic(client).warm()
        traffic.fail()
        traffic.recover()
        wait_for(lambda: len(hook.refused) > 1, "a second try")
        if restarts:
            stack.close()
            stack.enter_context(app_client(tmp_path, config("new")))
        else:
            (tmp_path / "linkdrift.toml").write_text(config("new"))
            assert client.post("/api/v1/reload").is_success
        hook.status = 200
        wait_for(lambda: hook.received and hook.received[-1]["event"] == "resolved", "the backlog")
    assert (hook.received[0]["event"], hook.received[0]["id"]) == ("opened", hook.refused[0]["id"])
    assert hook.headers[-1]["Authorization"] == f"Basic {base64.b64encode(b'u:new').decode()}"


def test_a_fault_goes_through_a_real_alertmanager_as_one_page_and_resolves(tmp_path):
    with (
        webhook() as hook,
        alertmanager(tmp_path, shipped_alertmanager_config(hook.url)) as manager,
        app_client(tmp_path, f'[[notify.alertmanagers]]\nurl = "{manager.url}"') as client,
    ):
        traffic = Traffic(client, [AWKWARD]).warm()
        alarm = traffic.fail()
        wait_for(lambda: hook.received, "the page")
        traffic.recover()
        wait_for(lambda: hook.received[-1]["status"] == "resolved", "the all-clear")
    assert [(each["receiver"], each["status"]) for each in hook.received] == [
        ("pager", "firing"),
        ("pager", "resolved"),
    ]
    (alert,) = hook.received[0]["alerts"]
    assert (alert["labels"]["link"], alert["annotations"]["summary"]) == (AWKWARD, alarm["summary"])
    assert alert["generatorURL"].endswith(f"/#/alarm/{alarm['id']}")
