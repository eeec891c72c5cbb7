"""One self-contained HTML page about a separation. It needs the ``report`` extra."""

from .page import Account, write_report

__all__ = ["Account", "write_report"]
