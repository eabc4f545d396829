"""The HTTP service. To run it under any ASGI server: `uvicorn --factory app.service:create_app`."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from fastapi import FastAPI

from app.release import RELEASE
from app.routes import coupons, events, health, journeys, models, products
from app.runtime import Runtime
from app.settings import Settings, load_settings
from app.tuning import tuned_for_serving
from app.web.openapi import DocumentedApi
from app.web.paths import EncodedPaths
from app.web.problems import answer_errors_with_problems
from app.web.warming import warm_routes

__all__ = ["create_app"]


def create_app(settings: Settings | None = None) -> FastAPI:
    """Open the stores and build the service. With no settings, it reads them from the environment."""
    runtime = Runtime(settings or load_settings())

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        with runtime.running():
            await warm_routes(app)
            with tuned_for_serving():
                yield

    app = DocumentedApi(
        title="journeyscore",
        summary="Purchase probabilities and personal coupons from a shop's clickstream",
        version=RELEASE,
        lifespan=lifespan,
        redoc_url=None,
        redirect_slashes=False,
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.runtime = runtime
    app.add_middleware(EncodedPaths)
    answer_errors_with_problems(app)
    for resource in (journeys, events, products, coupons, models, health):
        app.include_router(resource.router)
    return app
