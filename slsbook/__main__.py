"""``python -m slsbook``."""

import sys

from slsbook.cli import main

if __name__ == "__main__":
    sys.exit(main())
