"""`python -m hpcshape` is `hpcshape`."""

import sys

from hpcshape.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
