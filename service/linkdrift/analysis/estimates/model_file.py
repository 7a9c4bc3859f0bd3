"""A learned model on disk: JSON, with the topology that it was learned on. docs/networks.md lists the fields."""

import functools
import json
from pathlib import Path
from typing import Literal, Self

from pydantic import Field, ValidationError, model_validator

from linkdrift.ingest.files.numbers import composed
from linkdrift.ingest.files.spellings import is_decomposed
from linkdrift.model.config import Section, Topology
from linkdrift.model.errors import InputError

FORMAT, VERSION = "linkdrift-network-model", 1

KrigingModel = Literal["simple", "ordinary", "mean-variance", "subflow"]
LearnedModelName = Literal["mean-variance", "subflow"]


class Learned(Section):
    """`means` and `basis` have a row for each flow, or in a subflow model for each flow's TCP data and UDP sizes."""

    model: LearnedModelName
    topology: Topology
    flows: tuple[str, ...] = Field(min_length=1)
    means: tuple[float, ...]
    basis: tuple[tuple[float, ...], ...]
    explained: tuple[float, ...] = Field(min_length=1)
    gamma: float | None = Field(None, gt=0, le=2)
    udp_sizes: tuple[float, ...] = ()

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if not len(self.means) == len(self.basis) == len(self.flows) * (1 + len(self.udp_sizes)):
            raise ValueError("its means and basis do not match its flows")
        if any(len(row) != len(self.explained) or max(map(abs, row)) > 1.001 for row in self.basis):
            raise ValueError("its basis is not one of unit vectors")
        if min(self.means) < 0 or not all(0 < size < 1e6 for size in self.udp_sizes):
            raise ValueError("it has a mean or a packet size that cannot be")
        if self.model == "mean-variance" and (self.gamma is None or self.udp_sizes):
            raise ValueError("a mean-variance model has a gamma and no UDP sizes")
        links, flows = len(self.topology.links), len(self.topology.flows)
        if bool(self.topology.edges) == bool(links) or any(
            not (0 <= row < links and 0 <= column < flows) for row, column, _ in self.topology.shares
        ):
            raise ValueError("its topology is neither a graph nor a routing matrix")
        return self


def write_model(path: Path, learned: Learned) -> None:
    document = {"format": FORMAT, "version": VERSION, **learned.model_dump(mode="json", exclude_defaults=True)}
    path.write_text(json.dumps(document) + "\n")


def read_model(path: Path) -> Learned:
    """Read again only when the file has changed, so that a running service picks up a new model."""
    try:
        status = path.stat()
        return _read(path, status.st_mtime_ns, status.st_size)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


@functools.lru_cache(maxsize=16)
def _read(path: Path, _modified: int, _size: int) -> Learned:
    try:
        document = json.loads(path.read_bytes())
        # Its names must be spelled as those of the topologies that are read today.
        text = json.dumps(document, ensure_ascii=False)
        document = document if is_decomposed(text) else json.loads(composed(text))
    except (ValueError, RecursionError):
        document = None
    if not isinstance(document, dict) or document.pop("format", None) != FORMAT:
        raise InputError(f"{path} is not a whole model file: make one with `linkdrift network learn`")
    if (version := document.pop("version", None)) != VERSION:
        raise InputError(f"{path} is a model file of version {version!r}, and this linkdrift reads version {VERSION}")
    try:
        return Learned.model_validate(document)
    except ValidationError as error:
        first = error.errors()[0]
        cause = ": ".join([*map(str, first["loc"][:1]), first["msg"].removeprefix("Value error, ")])
        raise InputError(f"{path} is damaged: {cause}") from None
