"""How names are compared: letter case and stray spaces never matter."""

import difflib
import re
import unicodedata
from collections.abc import Callable, Collection, Iterable

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b"))


def tidy(text: str) -> str:
    return " ".join(unicodedata.normalize("NFC", text).translate(_INVISIBLE).split())


def fold(text: str) -> str:
    """The form in which two spellings of one name, level or code are equal."""
    return tidy(unicodedata.normalize("NFKC", text)).casefold()


def matching(pattern: str, folded_names: Collection[str], comparable: Callable[[str], str] = fold) -> list[str]:
    """The name that equals `pattern`, or else those that match it with `*` standing for any text."""
    wanted, names = comparable(pattern), folded_names
    if wanted in names:
        return [wanted]
    if "*" not in wanted:
        return []
    wildcard = re.compile(".*".join(map(re.escape, wanted.split("*"))))
    return [name for name in names if wildcard.fullmatch(name)]


def did_you_mean(name: str, known: Iterable[str]) -> str:
    """A sentence with a leading space, or nothing when no name is close."""
    spellings = {fold(candidate): candidate for candidate in known}
    close = difflib.get_close_matches(fold(name), spellings, n=1)
    return f" Did you mean {spellings[close[0]]!r}?" if close else ""


def is_misspelt(name: str, known: Iterable[str]) -> bool:
    """Whether a name that need not exist yet is so like a known one that it was probably meant."""
    # In a very short name, one slip is a large share.
    return bool(difflib.get_close_matches(fold(name), list(map(fold, known)), cutoff=0.8 if name[4:] else 0.65))


def shown_path(path: object) -> str:
    """The name of a partition's folder holds a patient's value, which messages must not show."""
    return re.sub(r"=[^/]*", "=...", str(path))
