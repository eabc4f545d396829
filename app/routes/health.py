"""Liveness and readiness."""

from fastapi import APIRouter, Request

from app.schemas import AliveBody, ReadyBody
from app.web.exchange import Json, runtime_of
from app.web.openapi import problems

router = APIRouter(tags=["health"])


# On the event loop, so that it answers even when every thread is busy.
@router.get("/healthz", response_model=AliveBody)
async def check_alive() -> Json:
    """The process is up."""
    return Json(AliveBody(status="ok"))


@router.get("/readyz", response_model=ReadyBody, responses=problems(503))
def check_ready(request: Request) -> Json:
    """The event log answers and a model is warm. Redis does not count: the service works without it."""
    runtime = runtime_of(request)
    runtime.log.check()
    return Json(ReadyBody(status="ok", model_version=runtime.active.get().version))
