"""The command line. Commands import heavy modules only when they run."""

import io
import os
import sys
from typing import Annotated

import typer

from zonempc._cli import (
    assess,
    audit,
    certificate,
    check,
    credential,
    demo,
    export,
    failures,
    fit,
    identify,
    import_model,
    init,
    plant,
    probe,
    replay,
    report,
    run,
    simulate,
    steptest,
)

app = typer.Typer(
    help="Zone model predictive control over Modbus TCP and OPC UA.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for command in (
    demo.demo,
    init.init,
    check.check,
    certificate.certificate,
    probe.probe,
    simulate.simulate,
    plant.plant,
    run.run,
    steptest.steptest,
    identify.identify,
    audit.audit,
    fit.fit,
    assess.assess,
    report.report,
    export.export,
    replay.replay,
):
    app.command()(command)
app.command("import")(import_model.import_model)
app.add_typer(credential.app, name="credential")


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        typer.echo(f"zonempc {version('zonempc')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


def main() -> None:
    """Exit with 0 for success, 2 for bad input and 1 for any other failure.

    Typer itself ends quietly on Ctrl-C (130) and when the reader of the output has gone (1).
    """
    # Before numpy loads. On matrices this small, its threads cost more than they give, and add jitter.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a Windows code page lacks most characters
    try:
        app(prog_name="zonempc")
    except Exception as error:
        code, message = failures.describe(error)
        if code == failures.FAILURE and sys.flags.dev_mode:
            raise
        typer.echo(f"error: {message}", err=True)
        sys.exit(code)
