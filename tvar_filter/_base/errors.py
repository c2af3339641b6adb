"""The errors for a user's mistakes. Each message is one line that names the cause."""

import sys
import warnings


class TVARError(ValueError):
    """The base of every error that the user can put right."""


class SettingError(TVARError):
    """An argument is impossible, or beyond the documented limits."""


class DataError(TVARError):
    """The series cannot be filtered as it is."""


class ReadError(TVARError):
    """A file cannot be read as a series. The message names the cause and what settles it."""


class CheckpointError(TVARError):
    """A file is not a stream's checkpoint, is damaged, or is from a later release."""


class LabelWarning(UserWarning):
    """The times or the names that came with the data cast doubt on how it is taken."""


def warn(message: str, category: type[Warning] = LabelWarning) -> None:
    """Warn at the user's own line, however deep the call."""
    level, frame = 1, sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("tvar_filter."):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)
