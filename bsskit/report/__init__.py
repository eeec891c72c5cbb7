"""One self-contained HTML page about a separation. It needs the ``report`` extra."""

from .page import write_report

__all__ = ["write_report"]
