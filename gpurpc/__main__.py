"""`python -m gpurpc`."""

import sys

from gpurpc.cli import main

if __name__ == "__main__":
    sys.exit(main())
