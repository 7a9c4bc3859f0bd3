"""Credentials, TLS, and settings that cannot work."""

import base64
import binascii
import json
import os
import subprocess
import sys

import nkeys
import pytest

from linkdrift.cli import run
from tests.servers import program
from tests.service.cluster.brokers import Threaded, broker, cluster_table, refusal_to_start
from tests.service.cluster.traffic import scores, send

POINT = {"measurements": [{"link": "a", "value": 1}]}


@pytest.fixture
def joins(tmp_path, stack):
    def joins(url, more=""):
        server = Threaded(stack, tmp_path / "node", cluster_table(1, more=more)[0], url)
        send([server], POINT)
        return list(scores(server)) == [("a", "bytes")]

    return joins


@pytest.fixture
def refusal(tmp_path):
    return lambda url, table: refusal_to_start(tmp_path, table, url)


def with_login(server, login):
    return server.nats.replace("//", f"//{login}@")


def test_a_password(tmp_path, stack, joins, refusal):
    server = stack.enter_context(broker(tmp_path, config='authorization {user: me, password: "p@ss/word"}'))
    said = refusal(with_login(server, "me:mistyped"), "")
    assert "Authorization Violation" in said
    assert "mistyped" not in said
    assert joins(with_login(server, "me:p%40ss%2Fword"))


def test_a_token(tmp_path, stack, joins):
    assert joins(with_login(stack.enter_context(broker(tmp_path, config="authorization {token: secret}")), "secret"))


def new_key(prefix):
    body = bytes([nkeys.PREFIX_BYTE_SEED | prefix >> 5, (prefix & 31) << 3]) + os.urandom(32)
    seed = base64.b32encode(body + binascii.crc_hqx(body, 0).to_bytes(2, "little")).rstrip(b"=")
    return nkeys.from_seed(seed)


def jwt(subject, issuer, **claims):
    def text(data):
        return base64.urlsafe_b64encode(data).rstrip(b"=")

    body = {"iss": issuer.public_key.decode(), "sub": subject.public_key.decode(), "nats": claims | {"version": 2}}
    signed = b".".join(text(json.dumps(part).encode()) for part in ({"typ": "JWT", "alg": "ed25519-nkey"}, body))
    return (signed + b"." + text(issuer.sign(signed))).decode()


def test_an_nkey(tmp_path, stack, joins):
    user = new_key(nkeys.PREFIX_BYTE_USER)
    (tmp_path / "user.nk").write_bytes(user.seed + b"\n")
    config = f"authorization {{users: [{{nkey: {user.public_key.decode()}}}]}}"
    assert joins(stack.enter_context(broker(tmp_path, config=config)).nats, 'credentials_file = "../user.nk"')


def test_a_creds_file(tmp_path, stack, joins):
    operator, user = new_key(nkeys.PREFIX_BYTE_OPERATOR), new_key(nkeys.PREFIX_BYTE_USER)
    system, account = (new_key(nkeys.PREFIX_BYTE_ACCOUNT) for _ in range(2))
    free = dict.fromkeys(("subs", "data", "payload"), -1)
    limits = free | dict.fromkeys(("conn", "mem_storage", "disk_storage", "streams", "consumer"), -1)
    config = f"""
        operator: "{jwt(operator, operator, type="operator")}"
        system_account: {system.public_key.decode()}
        resolver: MEMORY
        resolver_preload: {{
            {system.public_key.decode()}: "{jwt(system, operator, type="account", limits=free)}"
            {account.public_key.decode()}: "{jwt(account, operator, type="account", limits=limits)}"
        }}"""
    blocks = {"NATS USER JWT": jwt(user, account, type="user", **free), "USER NKEY SEED": user.seed.decode()}
    creds = "".join(f"-----BEGIN {name}-----\n{text}\n------END {name}------\n\n" for name, text in blocks.items())
    (tmp_path / "user.creds").write_text(creds)
    assert joins(stack.enter_context(broker(tmp_path, config=config)).nats, 'credentials_file = "../user.creds"')


def test_tls_with_a_client_certificate(tmp_path, stack, joins, refusal):
    certificate, key = tmp_path / "cert.pem", tmp_path / "key.pem"
    request = ["req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-subj", "/CN=test"]
    files = ["-addext", "subjectAltName=IP:127.0.0.1", "-out", certificate, "-keyout", key]
    subprocess.run([program("openssl"), *request, *files], check=True, capture_output=True)
    config = (
        f'tls {{cert_file: "{certificate}", key_file: "{key}", ca_file: "{certificate}", verify: true, timeout: 30}}'
    )
    url = stack.enter_context(broker(tmp_path, config=config)).nats.replace("nats:", "tls:")
    assert "certificate verify failed" in refusal(url, "")
    assert joins(url, f'ca_file = "{certificate}"\ntls_cert = "{certificate}"\ntls_key = "{key}"')


def test_tls_never_falls_back_to_plain_text(lone, refusal):
    assert "secure connection" in refusal(lone.nats.replace("nats:", "tls:"), "")


def test_the_number_of_partitions_is_fixed(lone, tmp_path, stack, refusal):
    table = cluster_table(2)[0]
    Threaded(stack, tmp_path, table, lone.nats)
    assert "this cluster has 2" in refusal(lone.nats, table.replace("partitions = 2", "partitions = 3"))


@pytest.mark.parametrize("url", ["127.0.0.1:1", "http://me:secret@127.0.0.1:1", "nats://me:secret@127.0.0.1:port"])
def test_a_bad_address_is_named_without_its_secret(url, capsys):
    assert run(["serve", "--nats", url]) == 2
    assert capsys.readouterr().err == "linkdrift: --nats: a broker's address is nats://HOST:PORT or tls://HOST:PORT\n"


def test_a_single_process_does_not_import_the_client():
    code = "import sys, linkdrift.server.lifecycle, linkdrift.cli.migrate; sys.exit('nats' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
