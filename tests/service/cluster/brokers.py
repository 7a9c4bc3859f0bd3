"""Real NATS brokers and linkdrift nodes, all on loopback."""

import asyncio
import contextlib
import secrets
from concurrent.futures import ThreadPoolExecutor

import nats
import pytest

from linkdrift.model.errors import InputError
from linkdrift.server.lifecycle import Server as InProcess
from linkdrift.settings import load_settings
from tests.servers import START_TIMEOUT, Server, app_client, free_port, linkdrift, program, wait_for


def broker(folder, name="broker", config="", port=None):
    port = port or free_port()
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / f"{name}.conf"
    path.write_text(
        f'server_name: {name}\nlisten: "127.0.0.1:{port}"\njetstream {{store_dir: "{folder / name}"}}\n{config}'
    )
    server = Server(name, [program("nats-server", "/usr/sbin/nats-server"), "-c", path], port, folder, ready=None)
    server.nats = f"nats://127.0.0.1:{port}"
    return server


class Brokers(dict):
    """By name."""

    @property
    def nats(self):
        return ",".join(each.nats for each in self.values())

    def ask(self, question):
        """Await `question(jetstream)`."""

        async def ask():
            urls = [each.nats for each in self.values() if each.process.poll() is None]
            async with await nats.connect(urls) as client:
                return await question(client.jetstream())

        return asyncio.run(ask())

    def stream(self, name):
        def info():
            with contextlib.suppress(nats.errors.Error):
                return self.ask(lambda jetstream: jetstream.stream_info(name, subjects_filter=">"))

        return wait_for(info, f"the stream {name}")

    def leader(self, stream):
        return self[wait_for(lambda: self.stream(stream).cluster.leader, "a leader")]


@contextlib.contextmanager
def brokers(folder, count=3):
    ports = [free_port() for _ in range(count)]
    routes = ", ".join(f'"nats://127.0.0.1:{port}"' for port in ports)
    with contextlib.ExitStack() as stack:
        started = Brokers()
        for number, port in enumerate(ports):
            config = f'cluster {{name: test, listen: "127.0.0.1:{port}", routes: [{routes}]}}' if count > 1 else ""
            started[f"broker-{number}"] = stack.enter_context(broker(folder, f"broker-{number}", config))
        yield started


def cluster_table(partitions=4, lease="2s", more=""):
    """A `[cluster]` table with a name of its own, and that name."""
    name = f"test-{secrets.token_hex(3)}"
    return f'[cluster]\nname = "{name}"\npartitions = {partitions}\nlease = "{lease}"\n{more}\n', name


def node(folder, url, config):
    return linkdrift(folder, config, ["--nats", url])


class Threaded:
    """A service on a thread of this process, which starts much sooner than `node`."""

    def __init__(self, stack, folder, config, url=None):
        self._stack = stack.enter_context(contextlib.ExitStack())
        self.config = folder / "linkdrift.toml"
        text = config.replace("[cluster]\n", f'[cluster]\nnats = "{url}"\n') if url else config
        self.client = self._stack.enter_context(app_client(folder, text))
        self.url = str(self.client.base_url)

    def stop(self):
        self._stack.close()


def refusal_to_start(folder, config, url, data_dir=None):
    (folder / "refused.toml").write_text(config)
    flags = {"server": {"port": 0}, "storage": {"data_dir": data_dir or folder / "refused"}, "cluster": {"nats": url}}
    with pytest.raises(InputError) as refusal:
        asyncio.run(
            asyncio.wait_for(InProcess(load_settings(folder / "refused.toml", None, flags)).run(), START_TIMEOUT)
        )
    return str(refusal.value)


def start_all(stack, servers):
    """Side by side, which is quicker."""
    for server in servers:
        stack.push(server.__exit__)
    with ThreadPoolExecutor(len(servers)) as threads:
        list(threads.map(Server.start, servers))
    return servers


def gauge(server, name):
    lines = server.client.get("/metrics").text.splitlines()
    return float(next(line for line in lines if line.startswith(f"linkdrift_{name} ")).split()[1])


def settle(nodes, partitions):
    """Wait until the partitions are evenly spread and all are served."""

    def is_settled():
        counts = [gauge(each, "partitions") for each in nodes]
        even = sum(counts) == partitions and max(counts) - min(counts) <= 1
        return even and not any(each.client.get("/api/v1/alarms").json()["unreachable"] for each in nodes)

    wait_for(is_settled, "the partitions to be spread")
