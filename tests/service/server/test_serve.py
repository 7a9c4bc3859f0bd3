"""The process: starting, signals, TLS and logs."""

import asyncio
import json
import signal
import socket
import ssl
import subprocess
import threading

import pytest

from linkdrift.cli import run
from linkdrift.server import container
from linkdrift.server.lifecycle import Server
from linkdrift.settings import load_settings
from tests.servers import answers, client_of, free_port, linkdrift, program, wait_for
from tests.service.api.traffic import Traffic


def test_a_service_over_tls_through_a_reload_a_stop_and_a_restart(tmp_path):
    certificate, key = tmp_path / "cert.pem", tmp_path / "key.pem"
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test -addext"
    command = [program("openssl"), *request.split(), "subjectAltName=IP:127.0.0.1", "-out", certificate, "-keyout", key]
    subprocess.run(command, check=True, capture_output=True)
    config = '[server]\ntls_cert = "cert.pem"\ntls_key = "key.pem"\nlog_level = "debug"\n'
    server = linkdrift(tmp_path, config, env={"LINKDRIFT_AUTH__ADMIN_TOKENS": "hunter2"})
    server.client.close()
    trust = ssl.create_default_context(cafile=certificate)
    headers = {"Authorization": "Bearer hunter2", "Connection": "close"}
    client = server.client = client_of(f"https://127.0.0.1:{server.port}", verify=trust, headers=headers)
    with server:
        assert container.is_ready(server.port)
        alarm = Traffic(client).warm().fail()
        assert client.post("/api/v1/reload", headers={"Authorization": "Bearer hunter3"}).status_code == 401

        server.config.write_text(config + '[export]\nfigures = ["rate"]')
        server.process.send_signal(signal.SIGHUP)
        wait_for(lambda: "linkdrift_rate{" in client.get("/metrics").text, "the reload")
        server.config.write_text('["\\u001b[2J\\n"]')
        server.process.send_signal(signal.SIGHUP)
        wait_for(lambda: client.get("/api/v1/status").json()["problems"], "the reload to be refused")

        with client.stream("GET", "/api/v1/events") as stream:
            server.process.terminate()
            assert stream.read() == b"retry: 2000\n\n"
        assert server.process.wait(60) == 0
        assert not container.is_ready(server.port)

        server.config.write_text(config)
        server.start()
        assert client.get("/api/v1/alarms").json()["alarms"] == [alarm]

    assert "hunter" not in server.log
    assert "\x1b" not in server.log
    address = f"linkdrift is ready at https://127.0.0.1:{server.port}"
    records = [json.loads(line) for line in server.log.splitlines() if line != address]
    assert address in server.log
    assert [record["message"] for record in records if record["level"] == "error"] == [
        "The new settings are refused, and the old ones stay"
    ]


def test_it_is_alive_but_not_ready_while_it_starts_and_a_failed_feeder_stops_it(tmp_path):
    proceed, failures = threading.Event(), []

    async def prepare(runtime):
        await asyncio.to_thread(proceed.wait)

    async def feeder(runtime):
        raise ZeroDivisionError

    def serve():
        with pytest.raises(ZeroDivisionError) as raised:
            asyncio.run(server.run())
        failures.append(raised)

    server = Server(
        load_settings(overrides={"server": {"port": 0}, "storage": {"data_dir": tmp_path}}), prepare, feeder
    )
    thread = threading.Thread(target=serve, daemon=True)
    thread.start()
    try:
        with client_of(server.url) as client:
            wait_for(lambda: answers(client, "/healthz"))
            assert [client.get(path).status_code for path in ("/readyz", "/metrics", "/api/v1/scores")] == [503] * 3
            assert client.post("/api/v1/measurements", json={}).status_code == 503
    finally:
        proceed.set()
        thread.join(300)
    assert failures


@pytest.mark.parametrize(("presses", "status"), [(1, 0), (2, -signal.SIGINT)])
def test_ctrl_c_stops_it_cleanly_and_a_second_does_not_wait(tmp_path, presses, status):
    with linkdrift(tmp_path) as server, socket.create_connection(("127.0.0.1", server.port)) as sender:
        # A request under way holds up the stop.
        sender.sendall(b"POST /api/v1/measurements HTTP/1.1\r\nHost: localhost\r\nContent-Length: 9\r\n\r\n{")
        assert answers(server.client, "/readyz")
        for _ in range(presses):
            server.process.send_signal(signal.SIGINT)
            wait_for(lambda: "Stopping" in server.log, "the stop to begin")
        assert server.process.wait(60) == status


@pytest.fixture
def refusal(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("linkdrift.server.lifecycle.configure_logs", lambda *_: None)

    def serve(*arguments):
        assert run(["serve", "--data-dir", str(tmp_path / "data"), *map(str, arguments)]) == 2
        assert not (tmp_path / "data").exists()
        (line,) = capsys.readouterr().err.splitlines()
        return line

    return serve


def test_it_will_not_start_off_loopback_without_tokens(refusal, monkeypatch):
    monkeypatch.setattr(socket, "create_server", lambda *_, **__: pytest.fail("it went on to listen"))
    assert "0.0.0.0 is not loopback, and there are no tokens" in refusal("--host", "0.0.0.0")


def test_bad_flags_get_one_line(refusal):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "Address already in use" in refusal("--port", taken.getsockname()[1])
    assert "--port: should be less than or equal to 65535" in refusal("--port", 70000)
    assert "gone.toml" in refusal("--config", "gone.toml", "--port", free_port())
    assert "gone.csv" in refusal("--topology", "gone.csv", "--port", free_port())
