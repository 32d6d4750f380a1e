"""`python -m hpcshape.run` is `hpcshape run`."""

import sys

from hpcshape.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["run", *sys.argv[1:]]))
