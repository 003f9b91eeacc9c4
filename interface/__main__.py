import os
import sys

if __name__ == "__main__":
    # `python -m` searches the working folder first, where a `coverage/` or `random.py` would hide a library.
    if sys.path[0] == os.getcwd() != os.path.dirname(os.path.dirname(__file__)):
        del sys.path[0]
    from tevglow.cli import main

    sys.exit(main())
