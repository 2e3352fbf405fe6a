"""Load a command only when it is called, so that the program's own help is quick."""

import ast
import importlib
from pathlib import Path
from typing import Any

import typer
from typer.core import TyperGroup

SETTINGS: dict[str, Any] = {
    "add_completion": False,
    "pretty_exceptions_enable": False,
    "rich_markup_mode": "rich",
    "context_settings": {"help_option_names": ["-h", "--help"]},
}


def summary(name: str) -> str:
    """Read the first line of a command's docstring, without importing its module."""
    source = Path(__file__).with_name("commands").joinpath(f"{name}.py").read_text("utf-8")
    functions = (node for node in ast.parse(source).body if isinstance(node, ast.FunctionDef))
    command = next(function for function in functions if function.name == "command")
    return (ast.get_docstring(command) or "").partition("\n")[0]


class LazyGroup(TyperGroup):
    """Holds only each command's summary, and makes the whole command when it is asked for."""

    _is_listing = False

    def format_help(self, ctx: Any, formatter: Any) -> None:
        self._is_listing = True
        _show_no_value_for_switches(self, ctx)
        try:
            super().format_help(ctx, formatter)
        finally:
            self._is_listing = False

    def get_command(self, ctx: Any, cmd_name: str) -> Any:
        listed = super().get_command(ctx, cmd_name)
        if self._is_listing or listed is None:
            return listed
        from thermotile.cli.common import command

        module = importlib.import_module(f"thermotile.cli.commands.{cmd_name}")
        app = typer.Typer(**SETTINGS)
        app.command(cmd_name, no_args_is_help=cmd_name != "demo")(command(module.command))
        _show_no_value_for_switches(made := typer.main.get_command(app), ctx)
        return made


def _show_no_value_for_switches(command: Any, ctx: Any) -> None:
    """Keep typer from writing `<bool>` after a flag that takes no value."""
    for parameter in command.get_params(ctx) if ctx else ():
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
