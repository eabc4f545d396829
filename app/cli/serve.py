"""journeyscore serve"""

import ipaddress
import socket
from typing import Annotated

import typer

from app.cli.terminal import say_warning
from journeyscore.errors import ConfigurationError

LOOPBACK = "127.0.0.1"
DEFAULT_PORT = 8000


def run(
    host: Annotated[str, typer.Option(help="The address to listen on.")] = LOOPBACK,
    port: Annotated[int, typer.Option(min=0, max=65535, help="The port; 0 picks a free one.")] = DEFAULT_PORT,
    workers: Annotated[int, typer.Option(min=1, help="The number of processes.")] = 1,
) -> None:
    """Run the HTTP service."""
    import uvicorn

    from app.settings import load_settings
    from event_store import EventLog
    from model_store import ModelStore

    # Mistakes surface here as one line, not as a traceback from each worker.
    settings = load_settings()
    with listen(host, port) as probe:
        if not ipaddress.ip_address(probe.getsockname()[0]).is_loopback:
            say_warning(
                f"listening on {host}: the service checks no credentials, so keep it on a private network"
            )
    ModelStore(settings.store_url)
    EventLog(settings.log_url).close()

    # Access logs would hold journey and customer ids.
    uvicorn.run(
        "app.service:create_app", factory=True, host=host, port=port, workers=workers, access_log=False
    )


def listen(host: str, port: int) -> socket.socket:
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        cause = str(error.strerror).partition(" (while")[0]
        raise ConfigurationError(f"cannot listen on {host} port {port}: {cause}") from None
