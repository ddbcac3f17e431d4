"""`python -m receiver` is `onebit-rx`."""

import sys

from receiver.cli import main

sys.exit(main())
