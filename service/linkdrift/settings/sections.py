"""The tables of the settings, with their defaults and the checks on each."""

import contextlib
import functools
import ipaddress
import json
import re
from datetime import time
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    HttpUrl,
    PrivateAttr,
    SecretStr,
    ValidationInfo,
    field_validator,
    model_validator,
)
from pydantic_settings import BaseSettings

from linkdrift.ingest.files import read_topology
from linkdrift.ingest.limits import Limits
from linkdrift.ingest.mapping import MappingRule
from linkdrift.model.config import AlarmPolicy, Duration, EngineConfig, Network, Patterns, Profile, Section, Tuning
from linkdrift.model.documents import Level
from linkdrift.model.times import SECOND, format_duration
from linkdrift.model.tools import Tools
from linkdrift.settings.billing import LEAST_RETENTION, BillingGroups, Timezone
from linkdrift.settings.port_rules import CheckedPortRules
from linkdrift.store import StorageSettings

ENVIRONMENT_PREFIX = "LINKDRIFT_"

Figure = Literal["score", "rate", "expected", "lower", "upper", "detectors"]
Severity = Literal["warning", "critical"]


def _token(token: SecretStr) -> SecretStr:
    if not re.fullmatch(r"[!-~]+", token.get_secret_value()):
        raise ValueError("a token is one or more ASCII characters, without spaces")
    return token


Token = Annotated[SecretStr, AfterValidator(_token)]
Tokens = Annotated[tuple[Token, ...], BeforeValidator(lambda value: [value] if isinstance(value, str) else value)]


class ServerSettings(Section):
    host: str = Field("127.0.0.1", min_length=1)
    port: int = Field(8000, ge=0, le=65535)
    public_url: HttpUrl | None = None  # where people reach the page; notifications link to it
    allowed_hosts: Patterns = ()  # further names under which it answers requests that bear no token
    tls_cert: Path | None = None
    tls_key: Path | None = None  # left out where the certificate's file holds the key too
    log_format: Literal["auto", "json", "text"] = "auto"
    log_level: Literal["debug", "info", "warning", "error"] = "info"

    @model_validator(mode="after")
    def _key_has_certificate(self) -> Self:
        if self.tls_key and not self.tls_cert:
            raise ValueError("tls_key needs tls_cert")
        return self

    @property
    def on_loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host == "localhost"


class AuthSettings(Section):
    write_tokens: Tokens = ()
    read_tokens: Tokens = ()
    admin_tokens: Tokens = ()
    allow_unauthenticated: bool = False  # off loopback

    @property
    def has_tokens(self) -> bool:
        return bool(self.write_tokens or self.read_tokens or self.admin_tokens)


class ExportSettings(Section):
    """Which per-series lines `/metrics` has. Alarms and the service's health are always there."""

    figures: tuple[Figure, ...] = ("score",)
    links: Patterns = ("*",)
    metrics: Patterns = ("*",)
    min_score: float | None = None


class Address(Section):
    url: HttpUrl = Field(repr=False)  # chat services keep their secret in it
    token: Token | None = None
    ca_file: Path | None = None


class Receiver(Address):
    min_severity: Level = "warning"


def _time_of_day(value: Any) -> time:
    """TOML has times of its own, with no quotes."""
    if isinstance(value, time) and value == time(value.hour, value.minute):
        return value
    if isinstance(value, str) and (match := re.fullmatch(r"([01]?[0-9]|2[0-3]):([0-5][0-9])", value)):
        return time(int(match[1]), int(match[2]))
    raise ValueError('write the local time of day as "08:00" or "17:30"')


class DigestReceiver(Address):
    at: Annotated[time, BeforeValidator(_time_of_day)] = time(8)
    timezone: Timezone | None = None  # that of the defaults


class NotifySettings(Section):
    alertmanagers: tuple[Receiver, ...] = ()
    webhooks: tuple[Receiver, ...] = ()
    digests: tuple[DigestReceiver, ...] = ()

    @model_validator(mode="after")
    def _each_once(self) -> Self:
        for receivers in (self.alertmanagers, self.webhooks, self.digests):
            if len({receiver.url for receiver in receivers}) < len(receivers):
                raise ValueError("the same url is given twice, so it would be notified twice")
        return self


class NetworkSettings(Section):
    name: str = Field(min_length=1)
    links: Patterns = ()
    topology: Path | None = None
    model: Literal["simple", "ordinary", "mean-variance", "subflow"] | None = None
    model_file: Path | None = None

    @model_validator(mode="after")
    def _has_links(self) -> Self:
        if not (self.links or self.topology):
            raise ValueError("a network needs a topology or a list of links")
        return self

    def loaded(self) -> Network:
        topology = read_topology(self.topology) if self.topology else None
        return Network(name=self.name, links=self.links, topology=topology)


def _broker_url(url: SecretStr) -> SecretStr:
    with contextlib.suppress(ValueError):
        parts = urlsplit(url.get_secret_value())
        if parts.scheme in ("nats", "tls") and parts.hostname and parts.port != 0:
            return url
    raise ValueError("a broker's address is nats://HOST:PORT or tls://HOST:PORT")


BrokerUrls = Annotated[
    tuple[Annotated[SecretStr, AfterValidator(_broker_url)], ...],  # they may hold passwords
    BeforeValidator(lambda value: decode_list(value) if isinstance(value, str) else value),
]


class ClusterSettings(Section):
    nats: BrokerUrls = ()
    name: str = Field("linkdrift", pattern=r"^[A-Za-z0-9-]{1,32}$")
    # The first node fixes these three for good.
    partitions: int = Field(16, ge=1, le=4096)
    replicas: int | None = Field(None, ge=1, le=5)  # 3, or 1 on a lone broker
    lease: Duration = Field(5 * SECOND, ge=SECOND)
    credentials_file: Path | None = None
    ca_file: Path | None = None
    tls_cert: Path | None = None
    tls_key: Path | None = None
    allow_relearning: bool = False  # of the links that a change of networks moves to another partition
    keyed: bool = False  # makes a single process group its links as a cluster does

    @property
    def grouping(self) -> Literal["auto", "keyed"]:
        return "keyed" if self.keyed or (self.nats and self.partitions > 1) else "auto"


class Settings(BaseSettings):
    """Made directly, it holds the defaults; `load_settings` reads the file and the environment."""

    model_config = {"frozen": True, "extra": "forbid"}

    defaults: Tuning = Tuning()
    profiles: tuple[Profile, ...] = ()
    networks: tuple[NetworkSettings, ...] = ()
    ports: CheckedPortRules = ()
    alarms: AlarmPolicy = AlarmPolicy()
    billing: BillingGroups = ()
    tools: Tools = ()
    mappings: tuple[MappingRule, ...] = ()
    server: ServerSettings = ServerSettings()
    auth: AuthSettings = AuthSettings()
    storage: StorageSettings = StorageSettings()
    limits: Limits = Limits()
    export: ExportSettings = ExportSettings()
    notify: NotifySettings = NotifySettings()
    cluster: ClusterSettings = ClusterSettings()

    _sources: tuple[Path | None, Path | None, dict[str, Any] | None] = PrivateAttr((None, None, None))

    @classmethod
    def settings_customise_sources(cls, settings_cls: Any, init_settings: Any, *_: Any, **__: Any) -> tuple[Any, ...]:
        return (init_settings,)

    @field_validator("storage")
    @classmethod
    def _keeps_a_billing_month(cls, storage: StorageSettings, others: ValidationInfo) -> StorageSettings:
        if others.data.get("billing") and storage.retention < LEAST_RETENTION:
            least = format_duration(LEAST_RETENTION)
            raise ValueError(f"[[billing]] needs a whole month of history: set storage.retention to {least} or more")
        return storage

    @functools.cached_property
    def engine(self) -> EngineConfig:
        return EngineConfig(
            defaults=self.defaults,
            profiles=tuple(_with_defaults(profile, self.defaults) for profile in self.profiles),
            networks=tuple(network.loaded() for network in self.networks),
            ports=self.ports,
            alarms=self.alarms,
            max_series=self.limits.series,
            **self._from_cluster(),
        )

    @property
    def receivers(self) -> NotifySettings:
        """`notify`, with the time zone of the defaults for each digest that gives none."""
        zone = self.defaults.timezone
        digests = tuple(each.model_copy(update={"timezone": each.timezone or zone}) for each in self.notify.digests)
        return self.notify.model_copy(update={"digests": digests})

    def with_sections(self, sections: dict[str, Any]) -> Self:
        """A copy with some of its tables replaced. The topologies are not read again."""
        copy = self.model_copy(update=sections)
        copy.__dict__["engine"] = self.engine.model_copy(update=copy._from_cluster())
        return copy

    def _from_cluster(self) -> dict[str, Any]:
        return {"grouping": self.cluster.grouping, "is_partition": bool(self.cluster.nats)}


def _with_defaults(profile: Profile, defaults: Tuning) -> Profile:
    return profile.model_copy(update={key: value for key, value in defaults if key not in profile.model_fields_set})


def decode_list(text: str) -> Any:
    """JSON, or items with commas between them."""
    return json.loads(text) if text.startswith(("[", "{")) else [item.strip() for item in text.split(",")]
