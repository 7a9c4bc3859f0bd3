"""What a receiver is known by in the store. Its address may hold a secret, so only digests of it are stored."""

import hashlib

from linkdrift.settings import Address, Receiver


def consumer_name(kind: str, receiver: Address, subject: str = "") -> str:
    return f"{kind}-{_digest(f'{receiver.url}{subject}')}"


def traits(kind: str, receiver: Receiver, number: int) -> list[str]:
    """What a receiver is recognised by when its address is corrected: first its server, which must stay the same.

    A secret may be in any of the other parts. They tell one server's receivers apart, and their order breaks ties.
    """
    url = receiver.url
    server = f"{kind} {url.scheme} {url.host} {url.port}"
    parts = [
        f"user {url.username}",
        *(f"path {place} {word}" for place, word in enumerate((url.path or "").split("/"))),
        *(f"query {pair}" for pair in (url.query or "").split("&")),
    ]
    # Each part counts twice, to outweigh the order. A digest this short cannot confirm a guess at a secret.
    weighed = [f"{server} {part} {copy}" for part in parts for copy in (1, 2)]
    return [_digest(server), f"#{number}", *(_digest(part)[:3] for part in weighed)]


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]
