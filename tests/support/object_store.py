"""moto's stand-in for S3, on loopback and with made-up credentials."""

import os
from contextlib import contextmanager

import fsspec
import pytest

from tests.support.services import LOOPBACK


@contextmanager
def private_s3():
    """The name of a bucket. Meanwhile every s3:// URL leads to the stand-in."""
    moto = pytest.importorskip("moto.server")
    pytest.importorskip("s3fs")
    with pytest.MonkeyPatch.context() as patch:
        for name in [
            name for name in os.environ if name.startswith("AWS_") or name.lower().endswith("_proxy")
        ]:
            patch.delenv(name)
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        patch.setenv("AWS_CONFIG_FILE", os.devnull)
        patch.setenv("AWS_SHARED_CREDENTIALS_FILE", os.devnull)
        server = moto.ThreadedMotoServer(ip_address=LOOPBACK, port=0, verbose=False)
        server.start()
        try:
            endpoint = f"http://{LOOPBACK}:{server.get_host_and_port()[1]}"
            patch.setitem(
                fsspec.config.conf, "s3", {"endpoint_url": endpoint, "key": "test", "secret": "test"}
            )
            fsspec.filesystem("s3").mkdir("models")
            yield "models"
        finally:
            server.stop()
