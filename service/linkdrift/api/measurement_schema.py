"""How `POST /api/v1/measurements` appears in OpenAPI. Its body is read without models, for speed."""

from typing import Any

from pydantic import BaseModel, Field


class Rejection(BaseModel):
    index: int = Field(description="Of the row or cell in the request, from 0.")
    reason: str


class MeasurementReceipt(BaseModel):
    accepted: int
    duplicate: int = Field(description="Points at their series' newest time. The first value stands.")
    late: int = Field(description="Points older than their series' newest.")
    rejected: list[Rejection]


_NAME = {"type": "string", "minLength": 1}
_TIME = {
    "anyOf": [{"type": "string", "format": "date-time"}, {"type": "number"}],
    "description": "RFC 3339 or Unix seconds: the end of the interval, or the instant of the poll. By default, now.",
}
_VALUE = {
    "anyOf": [{"type": "number", "minimum": 0}, {"type": "string", "pattern": "^[0-9]{1,20}$"}],
    "description": "A counter is exact up to 2^64 - 1, and may be a string of digits.",
}
_DEFAULTS = {
    "link": _NAME,
    "time": _TIME,
    "kind": {
        "enum": ["delta", "counter", "rate"],
        "default": "delta",
        "description": "The count in the interval, a cumulative count, or a count per second.",
    },
    "metric": _NAME | {"default": "bytes"},
    "unit": {"enum": ["bytes", "bits"], "default": "bytes", "description": "Of the metric `bytes`."},
    "source": {"type": "string", "description": "Who sent it. When a source dies, its links make one alarm."},
}


def _object(title: str, required: list[str], **properties: Any) -> dict[str, Any]:
    return {"title": title, "type": "object", "required": required, "properties": properties | _DEFAULTS}


def _list(items: dict[str, Any]) -> dict[str, Any]:
    return {"type": "array", "items": items}


_ROWS = _object("Rows", ["measurements"], measurements=_list(_object("Row", ["value"], value=_VALUE)))
_COLUMNS = _object("Columns", ["values"], links=_list(_NAME), values=_list(_VALUE), times=_list(_TIME))
_EXAMPLES = {
    "rows": {"measurements": [{"link": "core1/xe-0/0/1:in", "time": "2026-01-05T10:00:00Z", "value": 1.2e9}]},
    "columns": {"kind": "counter", "metric": "packets", "time": 1767607200, "links": ["a", "b"], "values": [17, 4]},
    "history": {"link": "c", "kind": "rate", "unit": "bits", "times": [1767607200, 1767607500], "values": [8e8, 9e8]},
}

REQUEST_BODY = {
    "required": True,
    "description": "Rows, or columns for bulk. Keys at the top are defaults for the rows.",
    "content": {
        "application/json": {
            "schema": {"anyOf": [_ROWS, _COLUMNS]},
            "examples": {name: {"value": value} for name, value in _EXAMPLES.items()},
        }
    },
}
