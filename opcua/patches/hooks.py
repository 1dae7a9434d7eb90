"""The check that asyncua still has, and still uses, all that the server's patches hang on.

Python accepts an override of a method that is gone, and a setting that nobody reads. After a rename
in asyncua the server would run as before, without the security check or the cap.
"""

import dis
from collections.abc import Iterator
from importlib.metadata import version
from itertools import pairwise
from types import CodeType

from asyncua import Server
from asyncua.server.address_space import AddressSpace
from asyncua.server.binary_server_asyncio import BinaryServer, OPCUAProtocol
from asyncua.server.internal_server import InternalServer
from asyncua.server.internal_session import InternalSession
from asyncua.server.uaprocessor import UaProcessor

from opcua.patches.listener import Listener, PlantProtocol, RequestProcessor
from opcua.patches.server_session import PlantSession
from opcua.patches.stack import HardenedServer, PlantInternalServer
from twin.errors import RunError

PINNED_RELEASE = "2.1.0"

PATCHES: tuple[type, ...] = (
    HardenedServer,
    PlantInternalServer,
    Listener,
    PlantProtocol,
    RequestProcessor,
    PlantSession,
)


def overrides(patch: type) -> list[str]:
    """The names of a class's own methods that are marked `@override`."""
    return [name for name, member in vars(patch).items() if getattr(member, "__override__", False)]


USED_BY: dict[type, tuple[str, ...]] = {
    Server: ("_application_uri", "_policies", "bserver", "certificate"),
    InternalServer: ("_external_sessions", "auth_token", "load_standard_address_space"),
    BinaryServer: ("_make_protocol",),
    OPCUAProtocol: ("_buffer", "max_connections", "processor.process", "processor.close"),
    UaProcessor: (
        "_process_message",
        "_connection",
        "session",
        "iserver.create_session",
        "session_last_activity",
        "_publish_requests",
        "_publish_results_subs",
        # What it uses of a subscription, where ours stands in for its own.
        "subscription_service.subscriptions",
        "publish_results",
        "pub_request_callback",
        "pub_result_callback",
        "session_id",
        *(f"session.{service}" for service in overrides(PlantSession)),
    ),
    InternalSession: (
        "user_manager.get_user",
        "auth_token",
        "external",
        "max_session_timeout_ms",
        "delete_subscriptions",
    ),
    AddressSpace: ("datachange_callbacks", "value_callback"),
}
"""By asyncua's class, the names through which its code reaches our overrides and settings."""


def require_hooks() -> None:
    """Raise RunError if the installed asyncua would pass by any of the server's patches."""
    if missing := [*_lost_methods(), *_unused_names()]:
        raise RunError(
            "The plant is not served, as its security checks would not hold: in asyncua "
            f"{version('asyncua')}, {'; '.join(missing)}. "
            f"Run: pip install --force-reinstall asyncua=={PINNED_RELEASE}"
        )


def _lost_methods() -> Iterator[str]:
    for patch in PATCHES:
        base = patch.__mro__[1]
        # Not `hasattr`: an abstract or empty method further up is no hook.
        yield from (
            f"{base.__name__} has no {name}" for name in overrides(patch) if name not in vars(base)
        )


def _unused_names() -> Iterator[str]:
    for owner, names in USED_BY.items():
        codes = (getattr(member, "__code__", None) for member in vars(owner).values())
        used = {name for code in codes if code for name in _names_in(code)}
        yield from (f"{owner.__name__} does not use {name}" for name in names if name not in used)


def _names_in(code: CodeType) -> Iterator[str]:
    """Each name that the code uses, and each `owner.attribute` that it reads."""
    yield from code.co_names
    steps = (step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG")
    for owner, attribute in pairwise(steps):
        if owner.opcode in dis.hasname and attribute.opname in ("LOAD_ATTR", "LOAD_METHOD"):
            yield f"{owner.argval}.{attribute.argval}"
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names_in(inner)
