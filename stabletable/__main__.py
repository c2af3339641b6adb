"""`python -m stabletable` is `build-tables`."""

from ._cli import main

raise SystemExit(main())
