"""Fetching a network's topology file from a running service."""

from typing import Any

import httpx

from linkdrift.client.remote import Remote
from linkdrift.model.errors import InputError, UnavailableError


class TopologySource(Remote):
    def topology(self, name: str) -> str:
        text: str = self.ask("GET", "/api/v1/network/topology", params={"name": name})
        return text

    def _read(self, response: httpx.Response, body: bytes, answer: Any, cause: str) -> Any:
        if not response.is_success:
            return super()._read(response, body, answer, cause)
        if not response.headers.get("Content-Type", "").startswith("text/csv"):
            raise InputError(f"{self.name} answered, but as another kind of server: check --url")
        if missing := response.headers.get("Linkdrift-Unreachable"):
            raise UnavailableError(f"cables may be missing, as the cluster cannot reach {self.quote(missing)}")
        return body.decode(errors="replace")
