"""A comparison as a page with plots. It needs the ``report`` extra."""

from ...io.manifest import OutputStaging
from ..metrics import METRICS
from ..outputs import PAGE
from ..report.html import listing, picture, table, write_html
from .plots import plot_costs, plot_scores, plot_sweep, plot_times
from .table import Comparison

_ABOUT_COSTS = (
    "<p>Each curve is the mean over a method's runs. Costs compare only between methods with the "
    "same model and STFT, so each is drawn above the lowest of those methods.</p>"
)


def write_page(staging: OutputStaging, title: str, found: Comparison) -> None:
    """Write the page, and each sweep's curves as a picture of their own too."""
    (headings, *rows), names = found.table(), [row.method for row in found.methods]
    body = [listing("Notes", found.notes), table(rows, headings)]
    for setting in dict.fromkeys(name for row in found.methods for name in row.settings):
        figure = plot_sweep(found, setting)
        figure.savefig(
            staging.draft(staging.folder / f"sweep-{setting}.png"), format="png", dpi=110
        )
        body.append(picture(f"By {setting}", figure, f"Mean score by {setting}"))
    staging.warn_of_leftovers(staging.folder.glob("sweep-*.png"))
    body += [
        picture("Each case, and the mean", plot_scores(found), "Scores and differences by method"),
        picture("Score and time", plot_times(found), "Mean score by median time"),
    ]
    if costs := plot_costs(found):
        body += [picture("Cost and time", costs, "Mean cost by time"), _ABOUT_COSTS]

    metric, messages = METRICS[found.metrics[0]], []
    columns = (map(metric.format, found.scores(name).mean(axis=1)) for name in names)
    for run in found.runs:
        texts = [*run.warnings, f"failed: {run.error}"] if run.status == "failed" else run.warnings
        messages += [f"{run.method} on {run.case}: {text}" for text in texts]
    body += [
        "<h2>By case</h2>",
        table(zip(found.cases, *columns, strict=True), ["case", *names]),
        listing("Warnings and failures", dict.fromkeys(messages)),
    ]
    summary = (
        f"{found.title()}. Differences are from {names[0]}. A source without an output scores 0."
    )
    write_html(staging.draft(staging.folder / PAGE), title, summary, body)
