"""The program `coagsurvey`. Its commands parse their options, call the other packages, and print.

| Module | Job |
|---|---|
| `run.py` | The commands `run`, `validate`, `example` and `schema` |
| `fit.py` | The command `fit` |
| `results.py` | The commands that read a results file, such as `analyze` and `plot` |
| `options.py` | The options that several commands share |
| `console.py`, `encoding.py` | Messages, the progress bar and Ctrl-C |

The commands are built with click, which shows their docstrings as help. Their names, options and
exit statuses (docs/commands.md) must not change, since users' scripts depend on them. No module
here may import NumPy at its top: `main` must first limit its threads, and `--help` should be quick.
So each command imports the heavy modules in its body. The calls of `gc` affect only the speed.
"""

import gc
import os
import sys

import click

from coagsurvey.cli import console, fit, results, run
from coagsurvey.core.errors import InputError, SolverError
from coagsurvey.version import __version__


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="coagsurvey")
def commands() -> None:
    """Surveys of Smoluchowski's coagulation equation.

    \b
    To start:
      coagsurvey example quick > quick.yaml
      coagsurvey run quick.yaml
      coagsurvey analyze out.h5
      coagsurvey report out.h5

    Exit status: 0 all done, 1 a run failed, 2 bad usage or input, 130 interrupted.
    """


for _command in (run.run, fit.fit, run.example, run.schema, run.validate):
    commands.add_command(_command)
for _command in (results.analyze, results.plot, results.report, results.export):
    commands.add_command(_command)
for _command in (results.status, results.merge):
    commands.add_command(_command)


def main() -> None:
    """Run the command on the command line. An expected error is one message, with exit status 2."""
    # Each process is to use one core. The libraries read these when NumPy is imported.
    for library in ("OMP", "OPENBLAS", "MKL"):
        os.environ[f"{library}_NUM_THREADS"] = "1"
    os.environ["VECLIB_MAXIMUM_THREADS"] = "1"  # for Apple's Accelerate
    # Figures go to files. A back end that is inherited from a notebook may not be installed here.
    os.environ.pop("MPLBACKEND", None)
    console.set_up()
    if os.environ.pop("NUMBA_DISABLE_JIT", "0") not in ("", "0"):
        console.log.warning("NUMBA_DISABLE_JIT is ignored, since the solvers run only compiled.")
    gc.set_threshold(100_000)  # importing the libraries sets off many useless garbage collections
    try:
        commands(prog_name="coagsurvey")
    except (InputError, SolverError, OSError) as error:
        click.echo(f"Error: {error}", err=True)
        sys.exit(2)
    finally:
        gc.freeze()  # or Python spends a third of a second collecting numba's objects at exit
