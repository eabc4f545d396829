"""journeyscore models"""

from typing import TYPE_CHECKING, Annotated

import typer

from app.cli.terminal import say, say_warning, show_table

if TYPE_CHECKING:
    from model_store import ModelStore

commands = typer.Typer(rich_markup_mode=None)


@commands.callback(invoke_without_command=True)
def list_versions(context: typer.Context) -> None:
    """List the trained models, or activate one."""
    if context.invoked_subcommand:
        return
    versions = open_store().versions()
    if not versions:
        say("No models yet. Train one with `journeyscore train FILE`.")
        return
    rows = [
        (info.version, f"{info.created_at:%Y-%m-%d %H:%M}", info.active, info.diagnostics.get("converged"))
        for info in versions
    ]
    show_table(["Version", "Created (UTC)", "Active", "Converged"], rows)
    for info in versions:
        if info.problem:
            say_warning(info.problem)


@commands.command()
def activate(
    version: Annotated[str, typer.Argument(help="A version that `journeyscore models` lists.")],
) -> None:
    """Verify a version and serve it. This is also how to roll back."""
    open_store().activate(version)
    say(f"Activated {version}")


def open_store() -> "ModelStore":
    from app.settings import load_settings
    from model_store import ModelStore

    return ModelStore(load_settings().store_url)
