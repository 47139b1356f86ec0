#!/usr/bin/env python3
"""`python3 testbed/run.py ARGS` sets up what is missing, then runs `cellcache ARGS`."""

import os
import sys

if __name__ == "__main__":
    if sys.version_info < (3, 10):  # noqa: UP036
        sys.stderr.write(
            "cellcache: needs Python 3.10 or later, and this is " + sys.version.split()[0] + "\n"
        )
        sys.exit(2)
    if os.name != "posix":
        sys.stderr.write("cellcache: on Windows, `pip install .` gives every verb but run and lab\n")
        sys.exit(2)
    # Python puts this folder first, where its modules would shadow others of the same name.
    here = os.path.dirname(os.path.realpath(__file__))
    sys.path[:] = [os.path.dirname(here)] + [folder for folder in sys.path if folder != here]

    from testbed.bootstrap.entry import main

    sys.exit(main(sys.argv[1:]))
