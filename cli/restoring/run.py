"""One run of `restore`: checks first, then the stacks, then the records."""

import logging
import os
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from cli.outputs import refuse_clashes
from cli.progress import show_progress
from cli.restoring.batch import engine_for, print_failures, run_each
from cli.restoring.dry_run import describe_plan
from cli.restoring.psfs import Psfs
from cli.restoring.request import Request
from cli.restoring.stack import Restorer
from cli.restoring.summary import Record, summary_text
from cli.restoring.targets import Target, output_folder, pending_targets, plan_targets
from cli.streams import is_stdin, is_stdout, readable, writable
from restore.compute.jit import on_first_compile
from restore.errors import InputError
from restore.stacks.output.atomic import atomic_path, check_output

logger = logging.getLogger(__name__)
on_first_compile(lambda: logger.info("compiling for this processor; only the first run waits for this"))


def run(request: Request) -> int:
    """Returns the exit code."""
    if sum(map(is_stdin, [*request.stacks, *request.recipe.psf_files])) > 1:
        raise InputError("standard input can bring only one file; give the others by name")
    with ExitStack() as resources:
        planned = plan_targets([resources.enter_context(readable(path)) for path in request.stacks], request)
        resources.enter_context(output_folder(request, planned))
        targets = _checked(planned, request)
        records, failures = (_print_plans if request.dry_run else _restore_all)(
            targets, request, is_batch=len(planned) > 1
        )
    if failures:
        print_failures(failures, len(targets))
    doubtful = [record for record in records if any(channel["warnings"] for channel in record["channels"])]
    if request.strict and doubtful:
        logger.error(
            "%d of %d results may be wrong, and --strict is given; see the warnings", len(doubtful), len(targets)
        )
    return 1 if failures or (request.strict and doubtful) else 0


def _checked(planned: Sequence[Target], request: Request) -> list[Target]:
    if request.save_psf and len(planned) > 1:
        raise InputError(f"--save-psf takes one stack, not {len(planned)}; restore the others with --psf and its file")
    named = ((request.summary, "the summary"), (request.report, "the report"), (request.save_psf, "the PSF"))
    records = [(path, owner) for path, owner in named if path]
    inputs = [path for target in planned for path in target.files]
    inputs += [*map(Path, request.recipe.psf_files), *filter(None, [request.settings_file])]
    refuse_clashes([*((target.output, target.title) for target in planned), *records], inputs)
    targets = pending_targets(planned, request)
    # One output stands for each folder: if that cannot be written to, every stack in it would fail alike.
    # A stack that is missing will say so itself, which is more to the point.
    by_folder = {target.output.parent: target.output for target in targets if os.path.lexists(target.path)}
    for path in (*by_folder.values(), *(path for path, _ in records)):
        if not is_stdout(path):
            check_output(path, request.overwrite, folder=path.suffix.lower() == ".zarr")
    return targets


def _print_plans(targets: Sequence[Target], request: Request, *, is_batch: bool) -> tuple[list[Record], list[Record]]:
    with engine_for(targets, request) as engine:
        psfs = Psfs(request.recipe, engine)
        plans, failures = run_each(
            targets, lambda target: describe_plan(target, request, psfs, engine), engine, is_batch
        )
    for plan in plans:
        print(plan)
    return [], failures


def _restore_all(targets: Sequence[Target], request: Request, *, is_batch: bool) -> tuple[list[Record], list[Record]]:
    started, report = time.perf_counter(), None
    with ExitStack() as resources:
        # Standard output is served last, so that a reader who leaves early does not cost the summary.
        outputs = {target: resources.enter_context(writable(target.output)) for target in targets}
        if request.report:
            from cli.reports.restoration import RestorationReport

            report = RestorationReport(request.settings)
        with engine_for(targets, request) as engine, show_progress(len(targets)) as progress:
            restorer = Restorer(request, Psfs(request.recipe, engine), engine, progress, report)
            records, failures = run_each(
                targets, lambda target: restorer.restore(target, outputs[target]), engine, is_batch
            )
        if request.summary:
            text = summary_text(request, records, failures, time.perf_counter() - started)
            with _record_file(request.summary, request) as path:
                path.write_text(text, encoding="utf-8")
        if report and request.report:
            with _record_file(request.report, request) as path:
                report.write(path)
    return records, failures


@contextmanager
def _record_file(path: Path, request: Request) -> Iterator[Path]:
    with writable(path, binary=False) as target, atomic_path(target, request.overwrite, late=True) as temporary:
        yield temporary
