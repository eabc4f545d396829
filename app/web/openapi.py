"""The OpenAPI description. Routes parse their own bodies, so it is told of the validators that they use."""

from typing import Any

from fastapi import FastAPI
from pydantic import TypeAdapter

from app.schemas import CouponRequest, Problem, RedeemRequest
from app.web.problems import MEDIA_TYPE
from journeyscore.catalog import PRODUCT_FORMAT
from journeyscore.events import EVENT_FORMATS

_REFERENCE = "#/components/schemas/{model}"
_MEANINGS = {
    404: "No such thing",
    409: "Refused; `code` says why",
    422: "Invalid input; `errors` names the fields, and nothing was stored",
    503: "No model yet, or storage is unavailable",
}


def named(model: str) -> dict[str, Any]:
    return {"$ref": _REFERENCE.format(model=model)}


def one_or_list(schema: dict[str, Any], *, min_items: int = 0) -> dict[str, Any]:
    return {"oneOf": [schema, {"type": "array", "items": schema, "minItems": min_items}]}


def takes(schema: dict[str, Any], *, example: Any, required: bool = True) -> dict[str, Any]:
    """A route's `openapi_extra`."""
    content = {"application/json": {"schema": schema, "example": example}}
    return {"requestBody": {"required": required, "content": content}}


def problems(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """A route's `responses`."""
    content = {MEDIA_TYPE: {"schema": named("Problem")}}
    return {status: {"description": _MEANINGS[status], "content": content} for status in statuses}


class DocumentedApi(FastAPI):
    def openapi(self) -> dict[str, Any]:
        document = super().openapi()
        schemas = document["components"]["schemas"]
        if "Event" not in schemas:
            schemas.update(_schemas())
        return document


def _schemas() -> dict[str, Any]:
    others = [PRODUCT_FORMAT, *(TypeAdapter(each) for each in (CouponRequest, RedeemRequest, Problem))]
    adapters = [*EVENT_FORMATS.items(), *enumerate(others)]
    references, definitions = TypeAdapter.json_schemas(
        [(key, "validation", adapter) for key, adapter in adapters], ref_template=_REFERENCE
    )
    by_type = {kind: references[kind, "validation"]["$ref"] for kind in EVENT_FORMATS}
    event = {
        "oneOf": [{"$ref": reference} for reference in by_type.values()],
        "discriminator": {"propertyName": "type", "mapping": by_type},
    }
    return definitions["$defs"] | {"Event": event}
