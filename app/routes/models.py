"""Model versions and their reports."""

from typing import Any

from fastapi import APIRouter, Request

from app.schemas import ModelBody, ModelsBody
from app.web.exchange import Json, runtime_of
from app.web.openapi import problems
from app.web.paths import path_id
from model_store import VersionInfo

router = APIRouter(prefix="/v1", tags=["administration"], responses=problems(503))


@router.get("/models", response_model=ModelsBody)
def list_models(request: Request) -> Json:
    """Every version in the model store."""
    return Json(ModelsBody(models=[_body(info) for info in runtime_of(request).models.versions()]))


@router.post("/models/{version}/activate", response_model=ModelBody, responses=problems(404, 409, 422))
def activate_model(request: Request, version: str) -> Json:
    """Serve this version: in this process at once, and in the others at their next poll."""
    runtime, version = runtime_of(request), path_id(version, field="version")
    runtime.active.activate(version)
    return Json(next(_body(info) for info in runtime.models.versions() if info.version == version))


@router.get("/reports/{name}", response_model=dict[str, Any], responses=problems(404, 409, 422))
def get_report(request: Request, name: str) -> Json:
    """`journey` or `demand` for the active model's estimates; `coupons`, `welfare` or `evaluation`."""
    return Json(runtime_of(request).reports.read(path_id(name, field="name")))


def _body(info: VersionInfo) -> ModelBody:
    return ModelBody(
        version=info.version,
        kind=info.kind,
        created_at=info.created_at.isoformat().replace("+00:00", "Z"),
        active=info.active,
        diagnostics=info.diagnostics,
        problem=info.problem,
    )
