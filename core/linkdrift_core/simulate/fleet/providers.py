"""Two made-up providers' networks. The seed sets the size of each demand, and never the wiring."""

import itertools

import numpy as np

from linkdrift_core.simulate.fleet.layout import Habit, Layout

# The parts of the Internet, by the way that they are best reached, and the share of the traffic that each has.
_INTERNET = {"Northlight": 0.42, "Meridian": 0.28, "Harbour IX": 0.3}


def regional_provider(random: np.random.Generator) -> Layout:
    """A ring of five routers with two chords, a leaf-spine pod, three aggregation switches and an office."""
    layout = Layout()
    layout.add_devices("iosxr", "lon-cr1", "ams-cr1", "par-cr1")
    layout.add_devices("sros", "fra-cr1", "mil-cr1")
    layout.add_devices("vrp", "lon-ag1", "fra-ag1", "mil-ag1")
    layout.add_devices("eos", "spine1", "spine2")
    layout.add_devices("cumulus", "leaf1", "leaf2", "leaf3")
    layout.add_devices("ios", "office-sw1")
    layout.connect("lon-cr1", "ams-cr1", 4, 10)
    layout.connect("ams-cr1", "fra-cr1", 3, 10)
    layout.connect("fra-cr1", "mil-cr1", 2, 10, is_lag=False)
    layout.connect("mil-cr1", "par-cr1", 1, 40, cost=14)
    layout.connect("par-cr1", "lon-cr1", 2, 10)
    layout.connect("ams-cr1", "par-cr1", 1, 40, cost=12)
    layout.connect("fra-cr1", "par-cr1", 1, 40, cost=13)
    for spine, router in itertools.product(("spine1", "spine2"), ("ams-cr1", "fra-cr1")):
        layout.connect(spine, router, 1, 40, cost=50)
    for leaf, spine in itertools.product(("leaf1", "leaf2", "leaf3"), ("spine1", "spine2")):
        layout.connect(leaf, spine, 1, 40, cost=100)
    layout.connect("lon-ag1", "lon-cr1", 1, 40, cost=50)
    layout.connect("lon-ag1", "par-cr1", 1, 40, cost=50)
    layout.connect("fra-ag1", "fra-cr1", 1, 10, cost=50)
    layout.connect("fra-ag1", "mil-cr1", 1, 1, cost=500)  # a standby that is too thin
    layout.connect("mil-ag1", "mil-cr1", 4, 1)
    layout.connect("office-sw1", "lon-ag1", 1, 10)

    _add_internet(layout, "lon-cr1", "fra-cr1", "ams-cr1")
    _add_customers(layout, "lon-ag1", {"Alder Broadband": 3.6, "Birch Media": 1.9, "Cedar Bank": 0.4}, random)
    _add_customers(layout, "fra-ag1", {"Dogwood Net": 2.6, "Elm Logistics": 0.35, "Fir Wireless": 1.5}, random)
    _add_customers(layout, "mil-ag1", {"Ginkgo Fibra": 1.5, "Hazel Studio": 0.3, "Ilex Radio": 0.42}, random)
    _add_customers(layout, "par-cr1", {"Juniperus TV": 4.0, "Kapok Labs": 2.2}, random)
    _add_customers(layout, "mil-cr1", {"Larch Mobile": 3.8}, random)
    _add_customers(layout, "ams-cr1", {"Maple Cable": 3.0}, random)
    _add_servers(layout, ("leaf1", "leaf2", "leaf3"), 4, random)
    _add_desks(layout, "office-sw1", 12, random)
    for device in ("office-sw1", "office-sw1", "lon-ag1", "par-cr1"):
        layout.attach(device, "nothing", "unused", 1)
    return layout


def small_provider(random: np.random.Generator) -> Layout:
    """Three routers in a triangle, and three switches."""
    layout = Layout()
    layout.add_devices("iosxr", "lon-cr1", "ams-cr1")
    layout.add_devices("sros", "fra-cr1")
    layout.add_devices("vrp", "lon-ag1", "ams-ag1")
    layout.add_devices("eos", "fra-sw1")
    layout.connect("lon-cr1", "ams-cr1", 3, 10)
    layout.connect("ams-cr1", "fra-cr1", 2, 10)
    layout.connect("fra-cr1", "lon-cr1", 1, 40)
    layout.connect("lon-ag1", "lon-cr1", 1, 40, cost=50)
    layout.connect("lon-ag1", "ams-cr1", 1, 40, cost=50)
    layout.connect("ams-ag1", "ams-cr1", 1, 10)
    layout.connect("fra-sw1", "fra-cr1", 1, 40, cost=50)
    layout.connect("fra-sw1", "ams-cr1", 1, 40, cost=50)
    _add_internet(layout, "lon-cr1", "fra-cr1", "ams-cr1")
    _add_customers(layout, "lon-ag1", {"Alder Broadband": 3.6, "Birch Media": 1.9, "Cedar Bank": 0.4}, random)
    _add_customers(layout, "fra-cr1", {"Dogwood Net": 3.9, "Elm Logistics": 0.35}, random)
    _add_customers(layout, "ams-ag1", {"Maple Cable": 3.0, "Hazel Studio": 0.3}, random)
    _add_servers(layout, ("fra-sw1",), 3, random)
    return layout


def _add_internet(layout: Layout, first_transit: str, second_transit: str, exchange: str) -> None:
    northlight = layout.attach(first_transit, "Northlight", "transit", 10, count=3)
    meridian = layout.attach(second_transit, "Meridian", "transit", 40)
    layout.attach(exchange, "Harbour IX", "peering", 40)
    layout.endpoints["Northlight"].append(meridian)
    layout.endpoints["Meridian"].append(northlight)
    layout.endpoints["Harbour IX"] += [meridian, northlight]


def _use_internet(layout: Layout, name: str, down: float, up: float, habit: Habit, random: np.random.Generator) -> None:
    shares = random.dirichlet(30 * np.array(list(_INTERNET.values())))
    for part, share in zip(_INTERNET, shares.tolist(), strict=True):
        layout.exchange(part, name, down * share, up * share, habit)


def _add_customers(layout: Layout, device: str, gigabits: dict[str, float], random: np.random.Generator) -> None:
    """The small ones are businesses, and the others sell to homes."""
    for name, size in gigabits.items():
        layout.attach(device, name, "customer", 10 if size > 0.5 else 1)
        down = size * 1e9 * random.uniform(0.9, 1.1)
        _use_internet(
            layout, name, down, down * random.uniform(0.1, 0.45), "homes" if size > 0.5 else "offices", random
        )


def _add_servers(layout: Layout, switches: tuple[str, ...], each: int, random: np.random.Generator) -> None:
    """They serve the Internet, talk to one another, and every other one is backed up each night."""
    names = [f"web{number + 1:02}" for number in range(each * len(switches))]
    layout.attach(switches[-1], "vault", "server", 40)
    for number, name in enumerate(names):
        layout.attach(switches[number // each], name, "server", 10)
        served = random.uniform(0.3e9, 1.4e9)
        _use_internet(layout, name, served * random.uniform(0.05, 0.2), served, "homes", random)
        forth, back = random.uniform(1e8, 5e8, 2)
        layout.exchange(name, names[(number + each + 1) % len(names)], forth, back, "machines")
        if number % 2 == 0:
            layout.exchange(name, "vault", random.uniform(1.5e9, 3e9), 0, "backup")
    layout.exchange("vault", names[0], 2e6, 3e6, "machines")


def _add_desks(layout: Layout, switch: str, count: int, random: np.random.Generator) -> None:
    for number in range(count):
        name = f"room {101 + number}"
        layout.attach(switch, name, "desk", 1)
        layout.exchange("Northlight", name, random.uniform(2e6, 9e6), random.uniform(3e5, 2e6), "desk")
