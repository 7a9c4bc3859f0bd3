"""The `[[billing]]` tables of the settings."""

from collections import Counter
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from linkdrift.ingest.files.zones import find_zone
from linkdrift.model.billing import Rule
from linkdrift.model.config import Patterns, Section, matches
from linkdrift.model.names import port_of
from linkdrift.model.times import DAY

LEAST_RETENTION = 32 * DAY  # the longest month, with a change of clocks

Timezone = Annotated[str, AfterValidator(lambda name: find_zone(name).key)]


class BillingGroup(Section):
    """The ports that one carrier or customer bills together."""

    name: str = Field(min_length=1)
    ports: Patterns = ()
    links: Patterns = ()  # exact names, which are summed as they are
    commit_bps: float = Field(gt=0)
    billing_day: int = Field(1, ge=1, le=31)
    timezone: Timezone | None = None  # that of the defaults
    rule: Rule = "max"

    @model_validator(mode="after")
    def _has_ports_or_links(self) -> Self:
        if bool(self.ports) == bool(self.links):
            raise ValueError("give either ports or links")
        if self.links and "rule" in self.model_fields_set:
            raise ValueError("a rule is for ports: links are summed as they are")
        if link := next((port for port in self.ports if port_of(port) != port), None):
            raise ValueError(f"{link!r} is one direction: leave out :in and :out, and choose them with the rule")
        return self

    def covers(self, link: str) -> bool:
        if self.links:
            return link in self.links
        is_billed = self.rule not in ("in", "out") or link.endswith(f":{self.rule}")
        return is_billed and matches(port_of(link), self.ports)


def _each_once(groups: tuple[BillingGroup, ...]) -> tuple[BillingGroup, ...]:
    for name, count in Counter(group.name for group in groups).items():
        if count > 1:
            raise ValueError(f"two groups are called {name!r}")
    return groups


BillingGroups = Annotated[tuple[BillingGroup, ...], AfterValidator(_each_once)]
