"""The settings: one TOML file, overridden by `LINKDRIFT_` variables, overridden by the command's flags."""

import contextlib
import difflib
import functools
import ipaddress
import json
import os
import re
import tomllib
from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args
from urllib.parse import urlsplit

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ByteSize,
    Field,
    HttpUrl,
    PrivateAttr,
    SecretStr,
    ValidationError,
    model_validator,
)
from pydantic.fields import FieldInfo
from pydantic_core import ErrorDetails
from pydantic_settings import BaseSettings, EnvSettingsSource

from linkdrift.ingest.files import read_text, read_topology
from linkdrift.ingest.mapping import MappingRule
from linkdrift.model.config import Duration, EngineConfig, Network, Patterns, Profile, Section, Tuning
from linkdrift.model.errors import InputError
from linkdrift.model.times import DAY, MINUTE, SECOND
from linkdrift.store import StorageSettings
from linkdrift.tls import check_certificate, client_context

ENVIRONMENT_PREFIX = "LINKDRIFT_"
# In the file, these are relative to the file.
_PATH_KEYS = ("topology", "model_file", "tls_cert", "tls_key", "ca_file", "credentials_file", "data_dir")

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


class Limits(Section):
    body_bytes: ByteSize = Field(ByteSize(32 << 20), gt=0)  # before and after decompression
    rows: int = Field(1_000_000, gt=0)
    name_length: int = Field(1024, gt=0)
    labels: int = Field(64, gt=0)
    label_length: int = Field(4096, gt=0)
    series: int = Field(EngineConfig().max_series, gt=0)
    silences: int = Field(1000, gt=0)
    forecast_horizon: Duration = 90 * DAY
    time_span: Duration = 400 * DAY
    streams: int = Field(64, gt=0)
    connections: int = Field(1000, gt=1)
    client_timeout: Duration = MINUTE


class ExportSettings(Section):
    """Which per-series lines `/metrics` has. Alarms and the service's health are always there."""

    figures: tuple[Figure, ...] = ("score",)
    links: Patterns = ("*",)
    metrics: Patterns = ("*",)
    min_score: float | None = None


class Receiver(Section):
    url: HttpUrl = Field(repr=False)  # chat services keep their secret in it
    token: Token | None = None
    ca_file: Path | None = None
    min_severity: Severity = "warning"


class NotifySettings(Section):
    alertmanagers: tuple[Receiver, ...] = ()
    webhooks: tuple[Receiver, ...] = ()

    @model_validator(mode="after")
    def _each_once(self) -> Self:
        for receivers in (self.alertmanagers, self.webhooks):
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
    BeforeValidator(lambda value: _decode_list(value) if isinstance(value, str) else value),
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

    @functools.cached_property
    def engine(self) -> EngineConfig:
        return EngineConfig(
            defaults=self.defaults,
            profiles=tuple(_filled_in(profile, self.defaults) for profile in self.profiles),
            networks=tuple(network.loaded() for network in self.networks),
            max_series=self.limits.series,
            grouping=self.cluster.grouping,
        )

    def reloaded(self) -> "Settings":
        """What the same files and flags give now."""
        return load_settings(*self._sources)


def load_settings(
    config: Path | None = None, topology: Path | None = None, overrides: dict[str, Any] | None = None
) -> Settings:
    """`topology` adds a network, named after the file. `overrides` is shaped like the file; its None is no value."""
    document = _merged(_merged(_read_file(config) if config else {}, _read_environment()), overrides or {})
    try:
        settings = Settings.model_validate(document)
    except ValidationError as invalid:
        raise InputError(_explain(invalid.errors()[0], config, overrides or {})) from None
    if topology and not any(
        each.topology and each.topology.resolve() == topology.resolve() for each in settings.networks
    ):
        added = NetworkSettings(name=topology.name.partition(".")[0] or "network", topology=topology)
        others = tuple(network for network in settings.networks if network.name != added.name)
        settings = settings.model_copy(update={"networks": (*others, added)})
    settings._sources = (config, topology, overrides)
    _check_networks(settings, config)
    return settings


def check_servable(settings: Settings) -> None:
    """What only a server needs: it must not be open to the network by accident, and its other files must load."""
    server, auth = settings.server, settings.auth
    if not (server.on_loopback or auth.has_tokens or auth.allow_unauthenticated):
        raise InputError(
            f"{server.host} is not loopback, and there are no tokens: set write_tokens, read_tokens and admin_tokens "
            "under [auth], or allow_unauthenticated = true"
        )
    if server.tls_cert:
        check_certificate(server.tls_cert, server.tls_key)
    for receiver in settings.notify.alertmanagers + settings.notify.webhooks:
        client_context(receiver.ca_file)
    for network, loaded in zip(settings.networks, settings.engine.networks, strict=True):
        if network.model or network.model_file:
            from linkdrift.estimates.estimator import check_choice  # slow to import

            try:
                check_choice(network.model, loaded.topology, network.model_file)
            except InputError as error:
                raise InputError(f"the network {network.name!r}: {error}") from None


def _filled_in(profile: Profile, defaults: Tuning) -> Profile:
    return profile.model_copy(update={key: value for key, value in defaults if key not in profile.model_fields_set})


def _check_networks(settings: Settings, config: Path | None) -> None:
    names: set[str] = set()
    for number, network in enumerate(settings.networks, 1):
        place = f"{config}: networks[{number}]." if config else ""
        if network.name in names:
            raise InputError(f"{place}name: there is already a network called {network.name!r}")
        names.add(network.name)
        for key, path in (("topology", network.topology), ("model_file", network.model_file)):
            if path and not path.exists():
                raise InputError(f"{place}{key}: there is no file {path}")
    owners: dict[str, str] = {}
    for loaded in settings.engine.networks:
        for link in loaded.topology.link_names if loaded.topology else ():
            if owners.setdefault(link, loaded.name) != loaded.name:
                raise InputError(f"the link {link!r} is in two networks, {owners[link]!r} and {loaded.name!r}")


def _read_file(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        return _anchored(tomllib.loads(text), path.absolute().parent)
    except ValueError as error:
        hint = "; a word processor has changed its quotes" if re.search("[“”‘’]", text) else ""
        raise InputError(f"{path}: not valid TOML: {error}{hint}") from None
    except RecursionError:
        raise InputError(f"{path}: not valid TOML: it is nested too deeply") from None


def _anchored(value: Any, folder: Path, key: str = "") -> Any:
    if isinstance(value, dict):
        return {name: item if name == "mappings" else _anchored(item, folder, name) for name, item in value.items()}
    if isinstance(value, list):
        return [_anchored(item, folder) for item in value]
    return folder / value if key in _PATH_KEYS and isinstance(value, str) else value


def _decode_list(text: str) -> Any:
    """JSON, or items with commas between them."""
    return json.loads(text) if text.startswith(("[", "{")) else [item.strip() for item in text.split(",")]


class _Environment(EnvSettingsSource):
    def decode_complex_value(self, field_name: str, field: FieldInfo | None, value: Any) -> Any:
        return _decode_list(value)


def _read_environment() -> dict[str, Any]:
    # pydantic-settings passes over a misspelt table, and does not say which variable held bad JSON.
    for name, value in os.environ.items():
        section, nested, _ = name.removeprefix(ENVIRONMENT_PREFIX).lower().partition("__")
        if not name.startswith(ENVIRONMENT_PREFIX) or not (nested or section in Settings.model_fields):
            continue
        if section not in Settings.model_fields:
            raise InputError(f"{name}: {_unknown_key((section,))}")
        try:
            _decode_list(value)
        except ValueError:
            raise InputError(f"{name}: a value that starts with [ or {{ must be JSON") from None
    return _Environment(Settings, env_prefix=ENVIRONMENT_PREFIX, env_nested_delimiter="__", env_ignore_empty=True)()


def _merged(base: Any, over: Any) -> Any:
    if not isinstance(over, dict):
        return over
    given = {key: value for key, value in over.items() if value is not None}
    if not isinstance(base, dict):
        return _merged({}, given) if base is None else base
    return base | {key: _merged(base.get(key), value) for key, value in given.items()}


def _explain(error: ErrorDetails, config: Path | None, overrides: dict[str, Any]) -> str:
    """Where the value came from, its key, and what is wrong. Never the value: it may be a secret."""
    place = error["loc"]
    cause = {
        "extra_forbidden": _unknown_key(place),
        "missing": "this key is required",
        "model_type": "should be a table",
        "tuple_type": f"should be a list: write [[{'.'.join(map(str, place))}]]"
        if isinstance(error["input"], dict)
        else "should be a list",
    }.get(error["type"]) or error["msg"].removeprefix("Value error, ").removeprefix("Input ")
    key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in place).lstrip(".")
    if len(place) > 1 and overrides.get(str(place[0]), {}).get(place[1]) is not None:
        return f"--{str(place[1]).replace('_', '-')}: {cause}"
    for depth in range(len(place), 0, -1):
        variable = ENVIRONMENT_PREFIX + "__".join(map(str, place[:depth])).upper()
        if os.environ.get(variable):
            return f"{variable}: {cause}"
    return f"{config}: {key}: {cause}" if config else f"{key}: {cause}"


def _unknown_key(place: tuple[int | str, ...]) -> str:
    table: type[BaseModel] = Settings
    for part in place[:-1]:
        if field := table.model_fields.get(str(part)):
            kinds = (field.annotation, *get_args(field.annotation))
            table = next((kind for kind in kinds if isinstance(kind, type) and issubclass(kind, BaseModel)), table)
    if table is Settings and place[-1] in Tuning.model_fields:
        return "unknown key; it belongs under [defaults]"
    known = [field.alias or name for name, field in table.model_fields.items()]
    if close := difflib.get_close_matches(str(place[-1]).lower(), known, n=1):
        return f"unknown key; did you mean {close[0]}?"
    return f"unknown key; the keys here are {', '.join(known)}"
