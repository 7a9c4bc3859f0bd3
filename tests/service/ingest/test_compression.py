import gzip
import tracemalloc
import zlib

import cramjam
import pytest

from linkdrift.ingest.compression import decompress
from linkdrift.model.errors import InputError, LimitError
from tests.service.ingest.senders import snappy

PACKERS = {
    "gzip": gzip.compress,
    "deflate": zlib.compress,
    "snappy": snappy,
    "zstd": lambda body: bytes(cramjam.zstd.compress(body)),
}


@pytest.mark.parametrize("encoding", PACKERS)
def test_the_limit_is_exact(encoding):
    body = b"abc" * 10_000
    assert decompress(PACKERS[encoding](body), encoding, len(body)) == body
    with pytest.raises(LimitError, match="body_bytes"):
        decompress(PACKERS[encoding](body), encoding, len(body) - 1)


@pytest.mark.parametrize("encoding", PACKERS)
def test_a_bomb_is_refused_in_little_memory(encoding):
    bomb = PACKERS[encoding](bytes(20 << 20))
    tracemalloc.start()
    try:
        with pytest.raises(LimitError):
            decompress(bomb, encoding, 100_000)
        assert tracemalloc.get_traced_memory()[1] < 2 << 20
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("encoding", PACKERS)
def test_a_body_cut_short(encoding):
    with pytest.raises(InputError, match=f"not valid {encoding}"):
        decompress(PACKERS[encoding](bytes(range(256)))[:-3], encoding, 1000)


def test_gzip_members_are_joined():
    assert decompress(gzip.compress(b"a") + gzip.compress(b"b"), "gzip", 2) == b"ab"
