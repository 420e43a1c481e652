"""The headings under which `--help` lists a command's options."""

import click

_OTHERS = "More about the result"  # for a command's own options that stand under no other heading
HEADINGS = {
    "Common options": """
        stat taus window at lag as tones view compare mask repair kind nominal column dt rate
        output plot help
    """,
    _OTHERS: "",
    "Gaps, outliers and corrections": """
        gaps max-gap outliers remove-drift correct-bias compensate gate
    """,
    "Rolling tables": "every span",
    "Inertial sensors": "coefficients unit kalibr",
    "Time stamps": "time time-unit date-order drop-unordered",
    "Choosing rows and channels": "topic by where from to place",
    "Converting the values": "missing wrap scale si carrier reference",
    "The layout of a file": """
        delimiter decimal encoding skip-lines names blank-lines bad-rows dtype keep-order
    """,
    "Live inputs": "follow query record",
    "Running": "format strict allow threads checkpoint checkpoint-every cluster",
}


def write_options(
    parameters: list[click.Parameter], context: click.Context, formatter: click.HelpFormatter
) -> None:
    lines = {
        each.opts[-1].removeprefix("--"): line
        for each in parameters
        if isinstance(each, click.Option) and (line := each.get_help_record(context))
    }
    groups = {
        heading: [lines.pop(name) for name in names.split() if name in lines]
        for heading, names in HEADINGS.items()
    }
    groups[_OTHERS] = list(lines.values())
    for heading, group in groups.items():
        if group:
            with formatter.section(heading):
                formatter.write_dl(group)
