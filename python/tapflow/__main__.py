"""`python -m tapflow` is the `tapflow` command."""

import sys

from tapflow._cli import main

if __name__ == "__main__":
    sys.exit(main())
