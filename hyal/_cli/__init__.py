"""The command `hyal`."""

from hyal._cli.entry import main

__all__ = ["main"]
