"""Where each of our tags lives on a server, and how its raw values are scaled."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from twin.tags.names import NAMESPACE
from twin.tags.tag import Tag

PLANT = "Plant"
INJECT = "Plant.Inject"
MANUAL = "Plant.Manual"
OPERATOR = "Plant.Operator"


@dataclass(frozen=True)
class Address:
    """Where one tag lives on a server. Our value is its raw value × `scale` + `offset`."""

    namespace: str
    node_id: str
    """Without its namespace: `s=Name`, `i=7`, `g=<guid>` or `b=<base64>`.

    `[3]` after it may name an array's element.
    """
    scale: float = 1.0
    offset: float = 0.0


@dataclass(frozen=True)
class TagMap:
    """A scenario's tags, and the address of each on one server."""

    tags: Mapping[str, Tag]
    addresses: Mapping[str, Address]
    """A tag that the server is known to lack has none."""
    origin: str | None = None
    """The file that the addresses came from."""

    def is_optional(self, name: str) -> bool:
        """Whether a server may lack the tag: an optional one that the user has not placed."""
        return self.tags[name].is_optional and self.addresses[name] == own_address(name)


def split_element(text: str) -> tuple[str, int | None]:
    """`Levels[3]` as the array's name and the index; any other text whole, with None."""
    found = re.fullmatch(r"(.+)\[([0-9]{1,9})\]", text, re.S)
    return (found[1], int(found[2])) if found else (text, None)


def own_address(name: str) -> Address:
    """Where `hydroloop plant` serves a tag."""
    return Address(NAMESPACE, f"s={name}")


def own_map(tags: Mapping[str, Tag]) -> TagMap:
    """The tags as `hydroloop plant` serves them."""
    return TagMap(tags, {name: own_address(name) for name in tags})
