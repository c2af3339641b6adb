"""`python -m stabletable` is `build-tables`."""

from ._building.cli import main

raise SystemExit(main())
