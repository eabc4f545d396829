"""The API reference. Swagger UI comes from an installed package, so the page needs no other host."""

from importlib.resources import files

from fastapi import APIRouter, Request, Response
from fastapi.openapi.docs import get_swagger_ui_html

from journeyscore.errors import NotFoundError

router = APIRouter(include_in_schema=False)

_FILES = {"swagger-ui-bundle.js": "text/javascript", "swagger-ui.css": "text/css"}


@router.get("/docs")
async def get_docs(request: Request) -> Response:
    root = request.scope.get("root_path", "").rstrip("/")
    return get_swagger_ui_html(
        openapi_url=f"{root}/openapi.json",
        title="journeyscore API",
        swagger_js_url=f"{root}/docs/swagger-ui-bundle.js",
        swagger_css_url=f"{root}/docs/swagger-ui.css",
        swagger_favicon_url=f"{root}/console/static/icon.svg",
    )


@router.get("/docs/{name}")
def get_docs_file(name: str) -> Response:
    if name not in _FILES:
        raise NotFoundError("the API reference has no such file")
    content = (files("fastapi_offline") / "static" / name).read_bytes()
    return Response(content, media_type=_FILES[name], headers={"Cache-Control": "max-age=3600"})
