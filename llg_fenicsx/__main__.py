"""``python -m llg_fenicsx`` is the command ``llg-fenicsx``."""

import sys

from .cli import main

sys.exit(main())
