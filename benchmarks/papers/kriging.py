"""Network kriging: the source's nine scenarios, the choice of links to watch, and how often the intervals hold."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.markdown import table
from linkdrift.ingest.files import read_series, read_topology
from linkdrift.model.routing import routing_of
from linkdrift_core.arrays import Floats
from linkdrift_core.network import (
    MeanVariance,
    Ordinary,
    Simple,
    Subflow,
    learn_flows,
    learn_subflows,
    predict,
    remse,
    reverse_flows,
    select,
)
from linkdrift_core.network.models import Model
from linkdrift_core.simulate import internet2, subflows

MODELS = ("simple", "ordinary", "mean-variance", "subflow")
# The predicted link and the observed ones, by the source's numbers, and its ReMSE for each model.
SCENARIOS = (
    (7, (2, 12), (0.0305, 0.4052, 0.2476, 0.0800)),
    (7, (2, 12, 13, 15), (0.0287, 0.1266, 0.0517, 0.0752)),
    (7, (2, 12, 13, 15, 23, 25), (0.0288, 0.3279, 0.0514, 0.0682)),
    (13, (3, 7), (0.0314, 0.1209, 0.0512, 0.0888)),
    (13, (3, 9), (0.0285, 1.0241, 0.2414, 0.0312)),
    (13, (3, 9, 12), (0.0262, 0.1129, 0.0468, 0.0308)),
    (13, (3, 7, 9, 12, 17, 19, 21), (0.0216, 0.0614, 0.0388, 0.0349)),
    (19, (3, 9, 13), (0.0727, 0.8423, 1.0322, 0.1365)),
    (19, (2, 3, 9, 12, 15, 21, 23, 25), (0.0723, 0.2649, 0.6277, 0.1382)),
)
# The nearest link of 2004 to each of 2009. Chicago reached Washington through New York then.
ABILENE_LINKS = {
    2: "SNVAng--LOSAng",
    3: "STTLng--DNVRng",
    7: "LOSAng--HSTNng",
    9: "DNVRng--KSCYng",
    12: "HSTNng--KSCYng",
    13: "KSCYng--IPLSng",
    15: "HSTNng--ATLAng",
    17: "IPLSng--ATLAng",
    19: "CHINng--NYCMng",
    21: "NYCMng--WASHng",
    23: "ATLAng--WASHng",
    25: "WASHng--NYCMng",
}
SEEDS = (1, 2, 3)
COUNTS = (2, 4, 8, 12, 16)
DRAWS = 8
WINDOW_SECONDS = 2000
WEEK_POINTS = 2016


class Trial(NamedTuple):
    """Models learned before the row `first`, to be judged from it on. `numbers` maps the source's to columns."""

    models: dict[str, Model]
    octets: Floats
    packets: Floats | None
    first: int
    refit: int
    numbers: dict[int, int]

    def run(self, name: str, observed: Iterable[int], ahead: int = 0) -> tuple[Floats, Floats, Floats]:
        """Every link's estimate, its standard error, and the truth."""
        links = self.octets.shape[1]
        loads, mask = self.octets, np.isin(np.arange(links), list(observed))
        if name == "subflow" and self.packets is not None:
            loads, mask = np.hstack([loads, self.packets]), np.tile(mask, 2)
        found = predict(self.models[name], loads, mask, ahead=ahead, refit=self.refit, first=self.first)
        truth = self.octets[self.first + ahead :]
        return found.mean[: len(truth), :links], found.deviation[: len(truth), :links], truth


def simulated(seed: int, days: float = 2, step: int = 10, refit: int = 120) -> Trial:
    """Internet2 with subflows: learn on the first half, and predict the second."""
    traffic = subflows(days, step, seed)
    network, window = traffic.network, WINDOW_SECONDS // step
    routing, first = network.routes.matrix, len(network.times) // 2 // window * window
    counts = traffic.counts[:first].reshape(-1, window, *traffic.counts.shape[1:]).sum(axis=1)
    windows, flows, parts = np.nonzero(counts)
    packets = counts[windows, flows, parts]
    octets = packets * np.array(traffic.sizes)[parts]
    patterns = learn_subflows(windows, flows, parts == 0, packets, octets, flow_count=routing.shape[1])
    models: dict[str, Model] = {
        "simple": Simple(),
        "ordinary": Ordinary(routing),
        "mean-variance": MeanVariance(routing, learn_flows(network.flows[:first], window)),
        "subflow": Subflow(routing, reverse_flows(network.routes.ends.tolist()), patterns),
    }
    return Trial(models, network.loads / 8, traffic.packets, first, refit, {n + 1: n for n in range(routing.shape[0])})


def abilene(shared: Path) -> Trial:
    """Real flows: learn on the first week, and predict the other seven."""
    folder = shared / "data" / "abilene"
    routing = routing_of(read_topology(folder / "links.csv"))
    columns = {each.link: each.values for each in read_series(folder / "flows.csv.gz", aligned=True)}
    flows = np.column_stack([columns[flow] for flow in routing.flows])
    models: dict[str, Model] = {
        "simple": Simple(),
        "ordinary": Ordinary(routing.matrix),
        "mean-variance": MeanVariance(routing.matrix, learn_flows(flows[:WEEK_POINTS])),
    }
    numbers = {number: routing.links.index(link) for number, link in ABILENE_LINKS.items()}
    return Trial(models, flows @ routing.matrix.T, None, WEEK_POINTS, 48, numbers)


def scenario_errors(trial: Trial) -> Floats:
    """ReMSE by scenario and model."""
    errors = np.empty((len(SCENARIOS), len(trial.models)))
    for row, (predicted, observed, _) in enumerate(SCENARIOS):
        for column, name in enumerate(trial.models):
            mean, _, truth = trial.run(name, (trial.numbers[number] for number in observed))
            errors[row, column] = remse(mean[:, trial.numbers[predicted]], truth[:, trial.numbers[predicted]])
    return errors


def selection_errors(trial: Trial, counts: Sequence[int] = COUNTS, draws: int = DRAWS) -> Floats:
    """By count: the mean-variance model's ReMSE over all links, with chosen links and (the median) with random ones."""
    model = trial.models["mean-variance"]
    assert isinstance(model, MeanVariance)
    orders = [select(model.typical_covariance(), max(counts)).links]
    orders += [np.random.default_rng(seed).permutation(trial.octets.shape[1]).tolist() for seed in range(draws)]
    errors = np.array([[remse(*trial.run("mean-variance", order[:k])[::2]) for order in orders] for k in counts])
    return np.column_stack([errors[:, 0], np.median(errors[:, 1:], axis=1)])


def coverage(trial: Trial, name: str, count: int, ahead: int = 0, draws: int = 4) -> float:
    """How often the 95 % intervals of the other links hold, with `count` random links observed."""
    inside = []
    for seed in range(draws):
        order = np.random.default_rng(seed).permutation(trial.octets.shape[1])
        mean, deviation, truth = (part[:, order[count:]] for part in trial.run(name, order[:count], ahead))
        inside.append(np.mean(np.abs(mean - truth) <= 1.96 * deviation + 1e-6 * truth))
    return float(np.mean(inside))


def router_errors(trial: Trial) -> list[float]:
    """For each router: the subflow model's mean relative error at each time, when only its links are watched."""
    graph, errors = internet2(), []
    for node in range(len(graph.nodes)):
        own = (graph.sources == node) | (graph.targets == node)
        mean, _, truth = (part[:, ~own] for part in trial.run("subflow", np.flatnonzero(own)))
        errors.append(float(np.mean(np.square(mean - truth).sum(axis=1) / np.square(truth).sum(axis=1))))
    return errors


def report(shared: Path | None) -> str:
    trials = [simulated(seed) for seed in SEEDS]
    real = abilene(shared) if shared and (shared / "data" / "abilene").is_dir() else None
    cases = {"simulated": trials[0]} | ({"Abilene": real} if real else {})

    columns = [np.array([paper for _, _, paper in SCENARIOS]), np.mean([scenario_errors(each) for each in trials], 0)]
    columns += [scenario_errors(real)] if real else []
    scenarios = [
        (
            row + 1,
            f"{predicted} from {', '.join(map(str, observed))}",
            *(" / ".join(f"{each[row, k]:.3f}" for each in columns if k < each.shape[1]) for k in range(len(MODELS))),
        )
        for row, (predicted, observed, _) in enumerate(SCENARIOS)
    ]
    chosen = np.hstack([selection_errors(trial) for trial in cases.values()])
    held = [
        (case, name, *(f"{coverage(trial, name, *how):.0%}" for how in ((2,), (6,), (20,), (20, 3))))
        for case, trial in cases.items()
        for name in trial.models
    ]
    routers = router_errors(trials[0])
    return "\n\n".join(
        [
            "## Network kriging",
            f"ReMSE of the predicted link, as paper / {' / '.join(cases)}:",
            table(["scenario", "links", *MODELS], scenarios),
            "Watching one router's links, the subflow model's mean relative error on the others is "
            f"{min(routers):.3f} to {max(routers):.3f} (the paper: 0.14 to 0.24).",
            f"ReMSE over all links by the mean-variance model, as links are added (at random: the median of {DRAWS}):",
            table(
                ["links watched", *(f"{case}, {how}" for case in cases for how in ("`select`", "at random"))],
                ([count, *(f"{error:.4f}" for error in row)] for count, row in zip(COUNTS, chosen, strict=True)),
            ),
            "How often the 95 % intervals of the other links hold, by the number of random links observed:",
            table(["traffic", "model", "2", "6", "20", "20, three steps ahead"], held) + "\n",
        ]
    )
