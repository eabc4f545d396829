"""Keep a fixture's fitted model in pytest's cache until the code behind it changes."""

import hashlib

from model_store import ModelStore


def fitted_once(request, fit, patterns):
    """The ModelParts that `fit` returns. `patterns` are globs for the source files that decide them."""
    root = request.config.rootpath
    paths = sorted(
        {
            path
            for pattern in [*patterns, "tests/conftest.py", "constraints.txt"]
            for path in root.glob(pattern)
        }
    )
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()[:16]
    store = ModelStore(str(request.config.cache.mkdir(f"{request.fixturename}-{digest}")))
    versions = store.versions()
    return store.load(versions[0].version if versions else store.publish(fit()))
