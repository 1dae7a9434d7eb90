"""The console's web application: the page, its state, and the operator's actions."""

import secrets
from collections.abc import Callable, Mapping
from importlib.resources import files
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, FiniteFloat, ValidationError
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.middleware import Middleware
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from hydroloop.console.actions import OperatorActions
from hydroloop.console.monitor import Monitor
from hydroloop.console.same_origin import SameOriginOnly
from hydroloop.report.markup import asset, plotly_source, to_page_json
from twin.errors import HydroloopError, InputError

_MAX_BODY_BYTES = 65_536
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src data:; "
        "frame-ancestors 'none'; form-action 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
_SCRIPTS = (
    "elements.js",
    "plant.js",
    "trends.js",
    "figures.js",
    "outlook.js",
    "lists.js",
    "controls.js",
    "events.js",
    "main.js",
)


class _Body(BaseModel):
    """The JSON body of an operator's request."""

    model_config = ConfigDict(extra="forbid", strict=True)


class _Manual(_Body):
    take: bool


class _Command(_Body):
    tag: str
    value: bool | FiniteFloat


class _Injection(_Body):
    event: dict[str, Any]


class _Acknowledgement(_Body):
    id: str


B = TypeVar("B", bound=_Body)


def build_app(
    description: Mapping[str, object], monitor: Monitor, actions: OperatorActions
) -> Starlette:
    """The web application: the page, its assets, and the `/api` routes that it calls."""
    # A page left open must notice a new console on the same port, perhaps for another plant.
    instance = {"instance": secrets.token_hex(8)}

    async def state(request: Request) -> Response:
        era, rows = (_count(request.query_params.get(name, "")) for name in ("era", "rows"))
        return _json(monitor.state(era, rows) | actions.abilities() | instance)

    style = asset("theme.css") + asset("map.css") + _own("console.css")
    script = "\n".join((asset("charts.js"), asset("map.js"), *map(_own, _SCRIPTS)))
    routes = [
        _fixed("/", _own("console.html"), "text/html"),
        _fixed("/console.css", style, "text/css"),
        _fixed("/console.js", script, "text/javascript"),
        _fixed("/plotly.js", plotly_source(), "text/javascript"),
        _fixed("/api/description", to_page_json({**description, **instance}), "application/json"),
        Route("/api/state", state),
        _action("/api/manual", _Manual, lambda body: actions.set_manual(body.take)),
        _action("/api/command", _Command, lambda body: actions.command(body.tag, body.value)),
        _action("/api/inject", _Injection, lambda body: actions.inject(body.event)),
        _action("/api/acknowledge", _Acknowledgement, lambda body: actions.acknowledge(body.id)),
    ]
    return Starlette(routes=routes, middleware=[Middleware(SameOriginOnly)])


def _own(name: str) -> str:
    return (files("hydroloop.console") / "assets" / name).read_text(encoding="utf-8")


def _count(text: str) -> int:
    return int(text) if text.isdecimal() and len(text) < 10 else 0


def _json(content: object, status: int = 200) -> Response:
    return Response(to_page_json(content), status, _HEADERS, "application/json")


def _fixed(path: str, text: str, media_type: str) -> Route:
    async def serve(_: Request) -> Response:
        return Response(text, headers=_HEADERS, media_type=media_type)

    return Route(path, serve)


def _action(path: str, shape: type[B], act: Callable[[B], None]) -> Route:
    async def serve(request: Request) -> Response:
        try:
            await run_in_threadpool(act, shape.model_validate_json(await _read(request)))
        except ValidationError:
            return _json(
                {"error": f"Send a JSON object with {' and '.join(shape.model_fields)}."}, 400
            )
        except HydroloopError as error:
            return _json({"error": str(error)}, 400 if isinstance(error, InputError) else 409)
        return _json({})

    return Route(path, serve, methods=["POST"])


async def _read(request: Request) -> bytes:
    body = b""
    async for chunk in request.stream():
        body += chunk
        if len(body) > _MAX_BODY_BYTES:
            raise InputError(f"The request is longer than {_MAX_BODY_BYTES:,} bytes.")
    return body
