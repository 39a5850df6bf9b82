"""`python -m mfgp`."""

import sys

from mfgp._cli import main

if __name__ == "__main__":
    sys.exit(main())
