"""A command of the user's own, on their own files, if HAWKSPEC_BENCH_COMMAND gives one."""

import contextlib
import io
import os
import shlex

from hawkspec.cli import main

COMMAND = shlex.split(os.environ.get("HAWKSPEC_BENCH_COMMAND", ""))

if COMMAND:

    class OwnFiles:
        def setup(self):
            self.time_run()

        def time_run(self):
            said = io.StringIO()
            with (
                contextlib.chdir(os.environ.get("HAWKSPEC_BENCH_FOLDER", ".")),
                contextlib.redirect_stdout(said),
                contextlib.redirect_stderr(said),
                contextlib.suppress(SystemExit),  # How a wrong flag is refused.
            ):
                if main(COMMAND[COMMAND[0] == "hawkspec" :]) == 0:
                    return
            raise RuntimeError(said.getvalue().strip().rpartition("\n")[2])

        def peakmem_run(self):
            self.time_run()
