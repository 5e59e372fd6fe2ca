import sys

from maggs.cli import main

if __name__ == "__main__":
    sys.exit(main())
