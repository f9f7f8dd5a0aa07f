"""Lets a command's --filter name several filters."""

import click

_KEY = "secure_tracking.filters"


def with_filter_list(command: click.Command) -> click.Command:
    """The first filter overrides the site's, as a lone one does. `chosen_filters` gives them all."""
    at, single = next((at, option) for at, option in enumerate(command.params) if "--filter" in option.opts)
    assert isinstance(single, click.Option)
    command.params[at] = click.Option(
        ["--filter", str(single.name)],
        multiple=True,
        callback=_take,
        metavar=single.metavar,
        help=f"{single.help}  Repeat it, or put commas between names, to compare filters.",
    )
    return command


def chosen_filters() -> list[str]:
    return click.get_current_context().meta[_KEY]


def _take(context: click.Context, option: click.Parameter, values: tuple[str, ...]) -> str | None:
    names = [name.strip().lower() for value in values for name in value.strip(", ").split(",")]
    context.meta[_KEY] = list(dict.fromkeys(names))
    return names[0] if names else None
