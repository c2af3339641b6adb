"""Put the default table inside the wheel's stabletable. An editable install uses `tables/`."""

from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class TableHook(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        if version != "editable":
            build_data["force_include"]["tables/default.h5"] = "stabletable/default.h5"
