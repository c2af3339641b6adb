"""A stream or a result from its file."""

import os
import warnings
from typing import TYPE_CHECKING, Any

from tvar_filter._base.errors import CheckpointError, TVARError
from tvar_filter._running import checkpoint
from tvar_filter._running.stream import Stream, revive
from tvar_filter._spec.arguments import check_ranges, from_settings, shape_ranges
from tvar_filter._spec.noise import NoiseLaw, TableSource
from tvar_filter._spec.spec import Spec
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
        CheckpointError: The file is no checkpoint, is damaged, or is from a later release; or
            the table or the law has other ranges than the stream's had.
    """
    version, content = checkpoint.read(path)
    if "vector" in content:
        from tvar_filter._models.vector import stored_stream

        return stored_stream(content)
    incomplete = CheckpointError(
        f"the checkpoint {path} is damaged: its fields do not fit together"
    )
    try:
        model = _model_of(from_settings(content["model"], noise, table))
    except (KeyError, TypeError) as error:
        raise incomplete from error
    if version == 1 and table is not None and "state" in content:
        _check_table_of_version_1(model._spec, content["model"])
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
    from tvar_filter._results import extension, result, storage

    series, run = storage.read(path, noise, table)
    if series.values.ndim == 2:
        from tvar_filter._models.vector import stored_result

        return stored_result(series, run)
    return result.Result(_model_of(run.spec), [extension.Piece(series, run)])


def _check_table_of_version_1(spec: Spec, settings: dict[str, Any]) -> None:
    """That version only names its table, so the ranges are known only while it is still there."""
    try:
        own = from_settings(settings)
    except (ValueError, OSError):
        warnings.warn(
            f"this checkpoint does not record the ranges of its table, {settings['table']}; its "
            "alpha and beta are right only if the given table has the same",
            stacklevel=3,
        )
    else:
        check_ranges(spec, shape_ranges(own))
