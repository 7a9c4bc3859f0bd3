"""`[[mappings]]`: the user's rules for turning a collector's series into links."""

import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from linkdrift.model.batch import BYTES
from linkdrift.model.config import Patterns, Section, matches

SeriesLabels = dict[str, str]

_PLACEHOLDER = re.compile(r"\{([^{}]+)\}")


def _template(text: str) -> str:
    if re.search(r"[{}]", _PLACEHOLDER.sub("", text)):
        raise ValueError(f'{text!r} has a stray brace: write labels as in "{{instance}}/{{port}}:in"')
    return text


Template = Annotated[str, AfterValidator(_template)]


class MappingRule(Section):
    """Series whose name and labels fit the patterns, and what they are. `{label}` stands for that label's value."""

    name: Annotated[Patterns, Field(min_length=1)]  # for Influx, MEASUREMENT_FIELD
    labels: dict[str, Patterns] = Field(default_factory=dict)
    ignore: bool = False
    link: Template = ""
    metric: Annotated[Template, Field(min_length=1)] = BYTES
    kind: Literal["counter", "delta", "rate", "capacity"] = "counter"
    unit: Literal["bytes", "bits"] = "bytes"
    scale: float = Field(1.0, gt=0)
    source: Template = ""
    alias: Template = ""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.ignore == bool(self.link):
            raise ValueError("a mapping needs either `link` or `ignore = true`")
        if self.kind == "counter" and self.scale != 1:
            raise ValueError("a counter cannot be scaled, as its wraps would no longer be recognised")
        return self

    def covers(self, name: str, labels: SeriesLabels) -> bool:
        """Whether the series fits, and has every label that its link and metric are named after."""
        return (
            matches(name, self.name)
            and all(matches(labels.get(label, ""), patterns) for label, patterns in self.labels.items())
            and all(map(labels.get, self.naming_labels()))
        )

    def naming_labels(self) -> list[str]:
        return _PLACEHOLDER.findall(self.link + self.metric)


def fill(template: str, labels: SeriesLabels) -> str:
    return _PLACEHOLDER.sub(lambda found: labels.get(found[1], ""), template)
