import time
from http.client import HTTPConnection

import httpx

from tests.support.serving import serving


def test_an_idle_connection_stays_open_for_longer_than_the_client_would_reuse_it(tmp_path):
    with serving(tmp_path) as shop:
        connection = HTTPConnection(shop.base_url.host, shop.base_url.port)
        statuses = []
        for idle_seconds in 0, httpx.Limits().keepalive_expiry + 0.5:
            time.sleep(idle_seconds)
            connection.request("GET", "/healthz")
            with connection.getresponse() as response:
                response.read()
                statuses.append(response.status)
        connection.close()
    assert statuses == [200, 200]
