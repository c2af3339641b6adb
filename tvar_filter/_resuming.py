"""A stream or a result from its file."""

import os
from typing import TYPE_CHECKING

from tvar_filter._errors import CheckpointError, TVARError
from tvar_filter._running import checkpoint
from tvar_filter._running.stream import Stream, revive
from tvar_filter._spec.arguments import from_settings
from tvar_filter._spec.noise import NoiseLaw, TableSource
from tvar_filter.published import _model_of

if TYPE_CHECKING:  # it imports pandas, which a stream does without
    from tvar_filter._results.result import Result


def load_stream(
    path: str | os.PathLike[str], *, noise: NoiseLaw | None = None, table: TableSource = None
) -> Stream:
    """The stream that `Stream.save` wrote.

    Args:
        path: The checkpoint.
        noise: The stream's `NoiseLaw`, if it had one of your own: a checkpoint holds no code.
        table: The stream's table, if it is no longer where it was.

    Raises:
        CheckpointError: The file is no checkpoint, is damaged, or is from a later release.
    """
    version, content = checkpoint.read(path)
    incomplete = CheckpointError(
        f"the checkpoint {path} is damaged: its fields do not fit together"
    )
    try:
        model = _model_of(from_settings(content["model"], noise, table))
    except (KeyError, TypeError) as error:
        raise incomplete from error
    try:
        return revive(model, content, version)
    except TVARError:
        raise
    except (KeyError, TypeError, ValueError) as error:
        raise incomplete from error


def load_result(
    path: str | os.PathLike[str], *, noise: NoiseLaw | None = None, table: TableSource = None
) -> "Result":
    """The result that `Result.save` wrote. `noise` and `table` are as for `load_stream`.

    Raises:
        CheckpointError: The file is no saved result, is damaged, or is from a later release.
    """
    from tvar_filter._results import result, storage

    run, y = storage.read(path, noise, table)
    return result.Result(_model_of(run.spec), run, y)
