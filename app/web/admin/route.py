"""What the admin routes share: the guard, a bound on the body, and errors in the gateway's usual shape."""

from collections.abc import Callable, Coroutine
from typing import Any, Generic, TypeVar

from fastapi import APIRouter, Depends, Request, Response, Security
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from fastapi.routing import APIRoute
from fastapi.security import HTTPBearer
from pydantic import BaseModel
from starlette.exceptions import HTTPException
from starlette.types import Message, Receive, Scope, Send

from app.context import CLIENT_CLOSED_REQUEST, ClientLeft
from app.load import RequestMemory
from app.store.base import StoreError
from app.web.bodies.reading import Incoming, read_body
from app.web.reception import Reception
from app.web.routing.route_classes import methods_for_path
from converters.errors import GatewayError, GatewayUnavailable, InvalidRequest, MethodNotAllowed
from converters.wire.openai import ErrorReply

T = TypeVar("T")
_PRIVATE = {"cache-control": "no-store", "x-content-type-options": "nosniff"}


class Listing(BaseModel, Generic[T]):
    """A list of items."""

    data: list[T]


def admin_router(route_class: "type[AdminRoute] | None" = None) -> APIRouter:
    """Returns a router for guarded routes under /admin."""
    # This tells /docs of the key. The check itself comes earlier, before any of the body is read.
    key = Security(HTTPBearer(scheme_name="admin_key", auto_error=False))
    # Without a default, /docs would promise FastAPI's 422, which these routes never send.
    error = {"description": "An error", "model": ErrorReply}
    return APIRouter(
        prefix="/admin",
        route_class=route_class or AdminRoute,
        tags=["Admin"],
        dependencies=[key],
        responses={"default": error},
    )


def part(kind: type) -> Any:
    """Returns a dependency on one of the gateway's parts, as in `Annotated[Catalog, part(Catalog)]`."""

    async def find(request: Request) -> object:
        return request.app.state.reception.parts[kind]

    return Depends(find)


class AdminRoute(APIRoute):
    """A FastAPI route that first checks for an administrator, bounds the body, and reports errors in OpenAI's shape."""

    most_body_bytes = 64 * 1024

    async def handle(self, scope: Scope, receive: Receive, send: Send) -> None:
        reception: Reception = scope["app"].state.reception
        headers = dict(scope["headers"])
        try:
            await reception.admin.check(headers, scope["client"][0] if scope.get("client") else None)
            if scope["method"] not in (self.methods or ()):
                raise MethodNotAllowed(f"This path takes {', '.join(methods_for_path(scope))}.")
            incoming = Incoming(headers, receive, self.most_body_bytes, reception.settings.client_timeout)
            memory = RequestMemory(reception.accounting.load, reception.settings.max_bytes_in_flight)
            body = await read_body(incoming, memory)
        except GatewayError as error:
            await _refusal(error, scope)(scope, receive, send)
        except ClientLeft:
            await Response(status_code=CLIENT_CLOSED_REQUEST)(scope, receive, send)
        else:
            # Every body is JSON, though `curl -d` calls it a form.
            scope["headers"] = list((headers | {b"content-type": b"application/json"}).items())
            await super().handle(scope, _replaying(bytes(body), receive), send)

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        answer = super().get_route_handler()

        async def answer_or_refuse(request: Request) -> Response:
            try:
                response = await answer(request)
            except RequestValidationError as error:
                return _refusal(_invalid(error), request.scope)
            except HTTPException:
                return _refusal(InvalidRequest("The request body cannot be read as JSON."), request.scope)
            except StoreError as error:
                return _refusal(GatewayUnavailable(f"The store is needed, and failed: {error}"), request.scope)
            except GatewayError as error:
                return _refusal(error, request.scope)
            response.headers.update(_PRIVATE)
            return response

        return answer_or_refuse


def _replaying(body: bytes, receive: Receive) -> Receive:
    """Returns a `receive` that first gives the body that was already read."""
    unread = [body]

    async def replay() -> Message:
        return {"type": "http.request", "body": unread.pop()} if unread else await receive()

    return replay


def _invalid(error: RequestValidationError) -> InvalidRequest:
    first = error.errors()[0]
    if first["type"] == "json_invalid":
        return InvalidRequest(f"The request body is not valid JSON: {first['ctx']['error']}.")
    param = ".".join(map(str, first["loc"][1:])) or None
    subject = f"'{param}'" if param else "the request body"
    return InvalidRequest(f"Invalid value for {subject}: {first['msg'].removeprefix('Value error, ')}", param=param)


def _refusal(error: GatewayError, scope: Scope) -> Response:
    reception: Reception = scope["app"].state.reception
    error.scrub(reception.accounting.secrets.keys)
    headers = dict(_PRIVATE)
    if isinstance(error, MethodNotAllowed):
        headers["allow"] = ", ".join(methods_for_path(scope))
    return JSONResponse(error.for_openai(), error.status, headers)
