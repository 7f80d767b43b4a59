"""`python -m sklm`."""

import sys

from sklm.cli import main

if __name__ == "__main__":
    sys.exit(main())
