"""Tables pickled by release 0.1.0 look for `reload` here."""

from ._distribution.loading import reload

__all__ = ["reload"]
