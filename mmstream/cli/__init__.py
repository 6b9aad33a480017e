"""The ``mmstream`` command; docs/command-line.md is its manual."""

from mmstream.cli._main import main

__all__ = ["main"]
