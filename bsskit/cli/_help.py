"""Help in groups, with the options that an editor needs first."""

import click

_GROUPS = {
    "Everyday options": "--output --method --max-reduction --sources --format --name --report "
    "--overwrite",
    "The input": "--takes --channels --join --rate --no-sync --no-mend",
    "Talkers, noise and echo": "--mic --guide --denoise --moving --dereverb --taps --delay",
    "More outputs": "--rest --turns --labels --images --keep-order --reference --save-filters",
    "Building a separator": "--model --updater --spatial --start --filters --scaling --renderer "
    "--iterations --demix-steps --guard --seed --stft --max-frames --dtype",
}


class GroupedCommand(click.Command):
    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        records = {
            max(option.opts, key=len): record
            for option in self.get_params(ctx)
            if isinstance(option, click.Option) and (record := option.get_help_record(ctx))
        }
        groups = {
            title: [records.pop(flag) for flag in flags.split() if flag in records]
            for title, flags in _GROUPS.items()
        }
        for title, rows in (groups | {"Running": list(records.values())}).items():
            with formatter.section(title):
                formatter.write_dl(rows)
