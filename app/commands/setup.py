"""`zonotube setup acados`: install the optional solver in a folder of its own."""

from __future__ import annotations

import argparse
import os

from zonotube.codegen.acados import install as acados_install
from zonotube.commands.common import add_json, emit, progress


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("solver", choices=["acados"], help="what to install")
    parser.epilog = "ZONOTUBE_HOME sets the folder that it goes under."
    add_json(parser)


def run(args: argparse.Namespace) -> int:
    folder = acados_install.folder()
    release = f"{acados_install.PACKAGE} {acados_install.VERSION}"
    progress(f"setting up acados ({release})")
    fresh = acados_install.install()
    text = f"acados is {'now' if fresh else 'already'} installed in {folder}."
    own = os.environ.get("ACADOS_SOURCE_DIR") or None
    if own:
        text += f"\nWhile ACADOS_SOURCE_DIR is set, builds use {own} instead."
    result = {
        "directory": str(folder),
        "version": acados_install.VERSION,
        "installed": fresh,
        "overridden_by": own,
    }
    emit(args, result, text)
    return 0
