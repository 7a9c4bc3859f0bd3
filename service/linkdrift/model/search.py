"""How a search is read, wherever one is taken."""

from collections.abc import Iterable


def words_of(search: str | None) -> list[str]:
    return (search or "").casefold().split()


def has_words(texts: Iterable[str], words: list[str]) -> bool:
    """Whether each word is a part of one of the texts, in any case."""
    text = " ".join(texts).casefold()
    return all(word in text for word in words)
