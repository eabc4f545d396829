"""journeyscore serve"""

import ipaddress
import socket
from typing import Annotated, Any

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

    with listen(host, port) as probe:
        if not ipaddress.ip_address(probe.getsockname()[0]).is_loopback:
            say_warning(f"the service checks no credentials, so keep {host} on a private network")
    _check_settings()
    uvicorn.run(
        "app.service:create_app",
        factory=True,
        host=host,
        port=port,
        workers=workers,
        log_config=_log_config(),
        access_log=False,  # paths hold journey ids and coupon codes
    )


def listen(host: str, port: int) -> socket.socket:
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        cause = str(error.strerror).partition(" (while")[0]
        raise ConfigurationError(f"cannot listen on {host} port {port}: {cause}") from None


def _check_settings() -> None:
    """Open each store once, so that a mistake is one line here and not a traceback from every worker."""
    from app.settings import load_settings
    from event_store import EventLog
    from event_store.cache import open_cache
    from model_store import ModelStore

    settings = load_settings()
    ModelStore(settings.store_url)
    open_cache(settings.redis_url, prefix=settings.redis_prefix, seconds=1, max_bytes=1).close()
    EventLog(settings.log_url).close()


def _log_config() -> dict[str, Any]:
    """uvicorn's logging, extended to our own messages, such as a change of model."""
    from uvicorn.config import LOGGING_CONFIG

    ours = {name: {"handlers": ["default"], "level": "INFO"} for name in ("app", "event_store")}
    return LOGGING_CONFIG | {"loggers": LOGGING_CONFIG["loggers"] | ours}
