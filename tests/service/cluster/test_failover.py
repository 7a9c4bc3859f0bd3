"""Traffic streams through a cluster on three brokers while things die. It must say what a single process says."""

import contextlib
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.servers import wait_for, webhook
from tests.service.cluster import traffic as sent
from tests.service.cluster.brokers import Threaded, brokers, cluster_table, node, settle, start_all
from tests.service.cluster.traffic import NETWORK, alarms, histories, scores, scraped, send

STEPS, BATCH, PARTITIONS = 1000, 20, 6


@pytest.fixture
def traffic(request):
    try:
        return sent.real(request.getfixturevalue("shared"), STEPS)
    except pytest.skip.Exception:
        return sent.simulated(STEPS)


def settings(hook):
    return f'{NETWORK}[storage]\ncheckpoint_interval = "3s"\n[[notify.webhooks]]\nurl = "{hook.url}"\n'


def events(hook):
    """What a receiver that drops repeated ids has been told."""
    return sorted(
        (each["alarm"]["id"], each["event"]) for each in {each["id"]: each for each in hook.received}.values()
    )


def notifier_among(nodes):
    def holds_the_feed(server):
        said = [line for line in server.log.splitlines() if '"unit": "alarms"' in line]
        return said and "Took over" in said[-1]

    return wait_for(lambda: next(filter(holds_the_feed, nodes), None), "a node to hold the feed")


def test_a_cluster_under_every_fault_equals_a_single_process(tmp_path, stack, traffic):
    hook, single_hook = stack.enter_context(webhook()), stack.enter_context(webhook())
    three = stack.enter_context(brokers(tmp_path))
    table, name = cluster_table(PARTITIONS)
    nodes = start_all(stack, [node(tmp_path / each, three.nats, settings(hook) + table) for each in "ab"])
    settle(nodes, PARTITIONS)
    batches = [traffic.body(range(first, first + BATCH)) for first in range(0, STEPS, BATCH)]
    unsent = iter(batches)

    def stream(count, servers):
        for number in range(count):
            send(servers[number % len(servers) :] + servers, next(unsent))

    @contextlib.contextmanager
    def streaming(count, servers):
        """The block runs while a write is under way."""
        with ThreadPoolExecutor(1) as thread:
            flow = thread.submit(stream, count, servers)
            time.sleep(0.05)
            yield
            flow.result()

    stream(18, nodes)

    # A node is added, while points flow.
    added = node(tmp_path / "c", three.nats, settings(hook) + table)
    start_all(stack, [added])
    nodes.append(added)
    stream(6, nodes)
    settle(nodes, PARTITIONS)

    # The node that notifies is paused until it has lost everything, and resumed.
    paused = notifier_among(nodes)
    others = [each for each in nodes if each is not paused]
    with streaming(4, others):
        paused.process.send_signal(signal.SIGSTOP)
    stream(1, others)
    paused.process.send_signal(signal.SIGCONT)
    stream(5, nodes)
    settle(nodes, PARTITIONS)

    # The node that notifies now is killed. Answers say what they lack until the others have its partitions.
    killed = notifier_among(nodes)
    nodes.remove(killed)
    with streaming(5, [killed, *nodes]):
        killed.kill()
        partial = nodes[0].client.get("/api/v1/scores")
    assert partial.json()["unreachable"]
    assert partial.headers["linkdrift-unreachable"] == ", ".join(partial.json()["unreachable"])

    leader = three.leader(f"{name}_log")
    with streaming(5, nodes):
        leader.kill()

    # A node leaves in good order, and the last one has everything.
    leaving = nodes.pop()
    assert leaving.stop() == 0
    stream(3, nodes)
    leaving.start()
    nodes.append(leaving)
    stream(3, nodes)
    settle(nodes, PARTITIONS)
    assert next(unsent, None) is None

    single = Threaded(stack, tmp_path / "single", settings(single_hook) + "[cluster]\nkeyed = true")
    for batch in batches:
        send([single], batch)
    expected = alarms(single)
    for server in nodes:
        assert scores(server) == scores(single)
        assert alarms(server) == expected
    assert histories(nodes[0]) == histories(single)
    for family in ("score", "alarm"):
        assert scraped(nodes, family) == scraped([single], family)
    told = {alarm["id"] for alarm in expected if not alarm["minor"]}
    assert len(told) >= 6
    wait_for(lambda: {id for id, _ in events(single_hook)} == told, "the single process's notifications")
    wait_for(lambda: events(hook) == events(single_hook), "the cluster's notifications")

    # The log is trimmed behind the checkpoints.
    def trimmed():
        state = three.stream(f"{name}_log").state
        return state.messages < state.last_seq / 2

    wait_for(trimmed, "the log to be trimmed")
    assert "Traceback" not in "".join(each.log for each in (*nodes, killed))
