"""Where the fits run: on this machine, or on the Dask cluster that the user names."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import joblib

from hetdecomp.cli.options import Options
from hetdecomp.cli.terminal import Terminal
from hetdecomp.errors import HetdecompError
from hetdecomp.support.wording import counted

CONNECT_SECONDS = 10


@contextmanager
def workers(options: Options, terminal: Terminal) -> Iterator[None]:
    if "checkpoint" in options:
        terminal.after_interruption = f"Finished work is in {options['checkpoint']!r}: the same command resumes."
    if "scheduler" not in options:
        yield
        return
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise HetdecompError(
            '--scheduler needs Dask. Install the `dask` extra: pip install "hetdecomp[dask]".'
        ) from None

    address = options["scheduler"]
    with ExitStack() as stack:
        # Dask logs a traceback for each failure that it also raises.
        logger = logging.getLogger("distributed")
        stack.callback(logger.setLevel, logger.level)
        logger.setLevel(logging.CRITICAL)
        try:
            client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, RuntimeError, TypeError) as error:
            raise HetdecompError(
                f"Cannot reach a Dask scheduler at {address} ({error}). Check the address, and that it is running."
            ) from None
        with client, joblib.parallel_config(backend="dask", client=client):
            if not client.nthreads():
                terminal.status(f"Waiting for a worker to join {address}")
                client.wait_for_workers(1)
            threads = client.nthreads()
            if sum(threads.values()) == 1:
                terminal.status(f"{address} has one thread in all, so joblib works on this machine until it has more.")
            else:
                terminal.status(f"Running on {counted(len(threads), 'worker')} of {address}")
            if "n_jobs" in options:
                terminal.status("--n-jobs does not limit a cluster: every worker is used.")
            try:
                yield
            except KilledWorker:
                raise HetdecompError(
                    f"Workers of {address} kept dying on the same job. Check their memory limit and their logs, "
                    "and that they have this version of hetdecomp."
                ) from None
