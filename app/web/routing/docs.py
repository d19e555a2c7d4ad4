"""/docs and the schema behind it. The page's assets come from an installed package, so it needs no other host."""

import inspect
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any

from fastapi import APIRouter, Body, FastAPI, Request, Security
from fastapi import Path as InPath
from fastapi.openapi.docs import get_swagger_ui_html
from fastapi.openapi.utils import get_openapi
from fastapi.responses import FileResponse, HTMLResponse, Response
from fastapi.routing import APIRoute
from fastapi.security import HTTPBearer

from app.web.formats import OPENAI
from app.web.routing.handlers import shapes_of
from app.web.routing.route_classes import ExchangeRoute
from converters.jsonio import Json

router = APIRouter(include_in_schema=False)
_ASSETS = ("swagger-ui-bundle.js", "swagger-ui.css", "favicon-32x32.png")


@router.get("/docs")
async def page(request: Request) -> HTMLResponse:
    """Serves the Swagger UI page."""
    # Relative addresses work under any prefix, also one that a reverse proxy strips without saying so.
    script, style, icon = (f"docs/{name}" for name in _ASSETS)
    return get_swagger_ui_html(
        openapi_url="openapi.json",
        title=request.app.title,
        swagger_js_url=script,
        swagger_css_url=style,
        swagger_favicon_url=icon,
        # The validator is a badge that is loaded from Swagger's own server.
        swagger_ui_parameters={"validatorUrl": None},
    )


@router.get("/docs/{name}")
async def asset(request: Request) -> Response:
    """Serves one of Swagger UI's files."""
    name = request.path_params["name"]
    package = find_spec("fastapi_swagger")
    if name not in _ASSETS or not package or not package.origin:
        return Response(status_code=404)
    return FileResponse(Path(package.origin).parent / "resources" / name)


def schema(app: FastAPI) -> Json:
    """Has FastAPI describe the routes. That takes longer than the rest of start-up, so it waits until it is wanted."""
    if not app.openapi_schema:
        routes = [_as_plain_route(route) if isinstance(route, ExchangeRoute) else route for route in app.routes]
        app.openapi_schema = get_openapi(title=app.title, version=app.version, routes=routes)
    return app.openapi_schema


def _as_plain_route(route: ExchangeRoute) -> APIRoute:
    """Returns the route as it would be declared if FastAPI did its parsing."""
    shapes = shapes_of(route.exchange_handler)
    fields: dict[str, Any] = {name: Annotated[str, InPath()] for name in route.param_convertors}
    if shapes.request:
        fields["body"] = Annotated[shapes.request, Body(media_type=shapes.media_type)]

    def endpoint() -> None: ...

    parameters = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, annotation=kind) for name, kind in fields.items()
    ]
    vars(endpoint)["__signature__"] = inspect.Signature(parameters)
    error = {"description": "An error", "model": route.rules.format.error_shape}
    return APIRoute(
        route.path,
        endpoint,
        name=route.name,
        methods=route.declared_methods,
        summary=route.description,
        tags=route.tags,
        include_in_schema=route.include_in_schema,
        # A handler that serves both formats names its reply in OpenAI's.
        response_model=shapes.reply if route.rules.format is OPENAI or shapes.request else None,
        responses={"default": error},
        dependencies=[Security(HTTPBearer(scheme_name="key"))] if route.rules.needs_key else [],
    )
