"""What broke. The strings are public and stored."""

from enum import StrEnum


class Cause(StrEnum):
    PORT_DOWN = "port_down"
    NO_TRAFFIC = "no_traffic"
    FLAPPING = "flapping"
    FAILOVER = "failover"
    RESTART = "restart"
    LOSS = "loss"
    CONGESTION = "congestion"
    CORRUPTION = "corruption"
    FLOOD = "flood"
    MEMBER_DOWN = "member_down"
    IMBALANCE = "imbalance"
    CEILING = "ceiling"
    DRIFT = "drift"
    SPEED_CHANGE = "speed_change"
    DRAIN = "drain"
    SURGE = "surge"
