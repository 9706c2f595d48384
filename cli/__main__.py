"""`python -m cli` is `mmrestore`, for a caller that knows its Python but not where the programs were installed."""

from cli.main import mmrestore

mmrestore()
