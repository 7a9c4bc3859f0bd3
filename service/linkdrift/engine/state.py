"""What a snapshot holds, and how one from any release is read."""

from typing import NamedTuple

import msgspec
import numpy as np

from linkdrift.engine.alarms.ledger import OpenSymptom
from linkdrift.engine.alarms.silences import Entry
from linkdrift.engine.capacity.busy_levels import BLANK_LEVEL
from linkdrift.engine.fleet import fleet
from linkdrift.engine.migration.config import stored_config
from linkdrift.engine.migration.renames import current_paths
from linkdrift.engine.migration.tables import convert_tables, outdated_paths
from linkdrift.engine.ports import tables as port_tables
from linkdrift.engine.series.groups import GROUP_POOLS, Roster
from linkdrift.engine.series.models import MODEL_BLANKS
from linkdrift.engine.series.plans import PlanKey
from linkdrift.engine.series.pools import DETECTOR_POOLS, PoolState
from linkdrift.engine.series.registry import BLANKS, Names
from linkdrift.engine.snapshot import Snapshot
from linkdrift.engine.triage.triage import TriageState
from linkdrift.engine.wiring import WiringState
from linkdrift.model.config import EngineConfig
from linkdrift.model.errors import MigrationError
from linkdrift_core.arrays import Structs

STAGED = "backfill."  # before the names of the second engine's arrays


class Document(msgspec.Struct):
    """The part of the state that is not arrays.

    It is read by field name, at any depth. So a new field needs a default, and a renamed one keeps its stored name
    through `msgspec.field(name=...)`.
    """

    config: str
    clock: int = 0
    names: Names = msgspec.field(default_factory=Names)
    plans: list[PlanKey] = []
    rosters: dict[int, Roster] = {}
    pools: dict[str, PoolState] = {}
    symptoms: list[OpenSymptom] = msgspec.field(default_factory=list, name="incidents")
    silences: dict[str, Entry] = {}
    doubted_step: tuple[int, int] = (0, 0)  # of the clock, and until when
    faults: dict[str, int] = {}
    staged: bytes | None = None
    versions: dict[str, int] = {}  # of each detector's state
    wiring: WiringState = msgspec.field(default_factory=WiringState)
    triage: TriageState | None = None  # format 1 has none
    busy_levels: PoolState | None = None  # likewise
    models: dict[str, PoolState] | None = None  # with none, each row has a full model at its own index


class State(NamedTuple):
    config: EngineConfig
    document: Document
    tables: dict[str, Structs]
    staged: Snapshot | None = None


def read_state(snapshot: Snapshot) -> State:
    """In today's layout. Raises `MigrationError` where that cannot be reached."""
    try:
        document = msgspec.msgpack.decode(snapshot.document, type=Document)
        config = stored_config(msgspec.json.decode(document.config))
    except msgspec.DecodeError as error:
        raise MigrationError(f"its names, settings or open alarms cannot be read: {error}") from None
    pools, outdated = GROUP_POOLS | DETECTOR_POOLS, outdated_paths(document.versions)
    renamed = {current_paths(name)[0][0]: state for name, state in document.pools.items()}
    dropped = DETECTOR_POOLS.keys() & outdated
    document.pools = {name: state for name, state in renamed.items() if name in pools and name not in dropped}

    blanks = BLANKS | {name: np.zeros(1, pools[name]) for name in document.pools}
    lengths = dict.fromkeys(BLANKS, len(document.names.links))
    lengths |= {name: state.used for name, state in document.pools.items()}
    models = document.models or {"models": PoolState(len(document.names.links), {1: list(document.names.free)})}
    blanks |= {name: MODEL_BLANKS[name] for name in models}
    lengths |= {name: state.used for name, state in models.items()}
    blanks |= port_tables.BLANKS | fleet.BLANKS
    roll = document.wiring.ports.roll
    lengths |= {"ports": len(roll.ports), "devices": len(roll.devices)} | document.wiring.fleet.lengths()
    if document.busy_levels:
        blanks["busy_levels"], lengths["busy_levels"] = BLANK_LEVEL, document.busy_levels.used
    ours = {name: array for name, array in snapshot.arrays.items() if not name.startswith(STAGED)}
    theirs = {name.removeprefix(STAGED): array for name, array in snapshot.arrays.items() if name not in ours}
    staged = Snapshot(theirs, document.staged) if document.staged else None
    tables = convert_tables(ours, blanks, lengths, outdated)
    if document.models is None:
        document.models, tables["setups"]["model"] = models, np.arange(len(document.names.links))
    return State(config, document, tables, staged)
