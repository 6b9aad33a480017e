"""``python -m mmstream`` is the ``mmstream`` command."""

import sys

from mmstream.cli import main

if __name__ == "__main__":
    sys.exit(main())
