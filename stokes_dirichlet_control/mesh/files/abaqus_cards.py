"""The keywords of an Abaqus input file with their data, and the instance that each is for."""

import re
from collections import Counter
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from ...support.errors import InputError
from .includes import included
from .text import lines_of, text_of

_COMMENT = r"^[ \t]*\*\*.*"
_INCLUDE = r'^[ \t]*\*INCLUDE\s*,\s*INPUT\s*=\s*("[^"\n]+"|[^",\n]+).*'
_DATA_FILE = r"(?im)^([ \t]*\*(?:NODE|ELEMENT)\s*(?:,.*)?),\s*(INPUT\s*=[^,\n]+)(.*)"
# These make or move nodes, elements or surfaces. No other keyword that is passed over does.
_UNSUPPORTED = re.compile(
    r"(NGEN|NFILL|NCOPY|NMAP|ELGEN|ELCOPY|INCLUDE|IMPORT|IMPERFECTION|SYMMETRICMODELGENERATION)\b"
    r"|NODE,.*SYSTEM=[CS]|SURFACE,.*\b(COMBINE|CROP)\b|SYSTEM\n+[-+.\d]"
)


@dataclass(frozen=True)
class Card:
    """A keyword with its data. `title` is its first line, and options' names are in capitals."""

    title: str
    keyword: str
    options: dict[str, str]
    data: str

    @property
    def rows(self) -> list[list[str]]:
        """The words of each line of data."""
        return [[word.strip('" \t') for word in line.split(",")] for line in lines_of(self.data)]


def read_cards(data: bytes, path: Path) -> dict[str, list[Card]]:
    """The cards of each instance, by its name. Those of the whole model come last, under ""."""
    with_includes = partial(included, job=path, pattern=_INCLUDE, comment=_COMMENT, job_first=True)
    text = with_includes(text_of(data, path, _COMMENT))
    text = with_includes(re.sub(_DATA_FILE, r"\1\3\n*INCLUDE, \2", text))
    cards = [_card(piece) for piece in re.split(r"(?m)^[ \t]*\*", text)[1:]]
    counts = Counter(card.keyword for card in cards)
    for keyword in ("PART", "INSTANCE", "ASSEMBLY"):
        if counts[keyword] != counts[f"END{keyword}"]:
            raise InputError(f"it is cut short: a *{keyword} has no *END {keyword}.")
    parts, instances, model = dict[str, list[Card]](), {}, list[Card]()
    scope = model
    for card in cards:
        if card.keyword == "PART":
            scope = parts[card.options["NAME"].casefold()] = []
        elif card.keyword == "INSTANCE":
            part = parts[card.options["PART"].casefold()]
            scope = instances[card.options["NAME"]] = [card, *part]
        elif card.keyword in ("ENDPART", "ENDINSTANCE"):
            scope = model
        else:
            scope.append(card)
    return (instances or parts) | {"": model}


def _card(text: str) -> Card:
    # The first line goes on after a comma, unless data follow.
    title, _, data = re.sub(r",[ \t]*\n(?=.*=)", ",", text).partition("\n")
    if _UNSUPPORTED.match(f"{title}\n{data[:99]}".upper().replace(" ", "")):
        raise InputError(f"its *{title.strip()} is not supported. Write the mesh out in full.")
    pairs = [word.partition("=") for word in re.findall(r'(?:"[^"]*"|[^,])+', title)]
    options = {"".join(key.upper().split()): value.strip('" \t') for key, _, value in pairs}
    return Card(f"*{title.strip()}", next(iter(options), ""), options, data)
