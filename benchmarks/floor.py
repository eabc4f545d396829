"""The least that a scoring service can do: parse an event, commit it, call XGBoost on 50 rows, return them."""

import argparse
import sqlite3
import threading
from pathlib import Path

import numpy as np
import orjson
import uvicorn
import xgboost
from fastapi import FastAPI, Request, Response
from fastapi.concurrency import run_in_threadpool

from app.cli.serve import LOOPBACK

TREES, ROWS, FEATURES = 120, 50, 30


def fit_trees(rng: np.random.Generator) -> xgboost.Booster:
    features = rng.standard_normal((2000, FEATURES))
    bought = features @ rng.standard_normal(FEATURES) + rng.logistic(size=len(features)) > 0
    options = {"objective": "binary:logistic", "max_depth": 4, "nthread": 1}
    return xgboost.train(options, xgboost.DMatrix(features, bought, nthread=1), TREES)


def open_log(path: Path) -> sqlite3.Connection:
    log = sqlite3.connect(path, isolation_level=None, check_same_thread=False)
    log.execute("PRAGMA journal_mode = WAL")
    log.execute("PRAGMA synchronous = FULL")
    log.execute("CREATE TABLE events (journey_id TEXT, body BLOB)")
    # Syncing a write-ahead log is slower while it grows, so grow it to its full size first.
    log.execute("CREATE TABLE filler AS SELECT zeroblob(5000000)")
    return log


def create_floor(database: Path) -> FastAPI:
    rng = np.random.default_rng(0)
    trees, rows = fit_trees(rng), rng.standard_normal((ROWS, FEATURES), np.float32)
    trees.inplace_predict(rows)
    product_ids = [f"product-{row}" for row in range(ROWS)]
    log, writer = open_log(database), threading.Lock()
    app = FastAPI()

    def store_and_score(journey_id: str, body: bytes) -> bytes:
        event = orjson.loads(body)
        with writer:
            log.execute("INSERT INTO events VALUES (?, ?)", (journey_id, orjson.dumps(event)))
        scores = zip(product_ids, trees.inplace_predict(rows).tolist(), strict=True)
        products = [{"product_id": product_id, "probability": score} for product_id, score in scores]
        return orjson.dumps({"journey_id": journey_id, "products": products})

    @app.post("/v1/journeys/{journey_id}/events")
    async def add_event(journey_id: str, request: Request) -> Response:
        answer = await run_in_threadpool(store_and_score, journey_id, await request.body())
        return Response(answer, media_type="application/json")

    @app.get("/healthz")
    async def check_alive() -> Response:
        return Response(b'{"status":"ok"}', media_type="application/json")

    return app


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--database", type=Path, required=True)
    parser.add_argument("--port", type=int, required=True)
    options = parser.parse_args()
    uvicorn.run(create_floor(options.database), host=LOOPBACK, port=options.port, access_log=False)


if __name__ == "__main__":
    main()
