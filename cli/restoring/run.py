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
from cli.restoring.calibrations import Calibrations, announce
from cli.restoring.dry_run import describe_plan
from cli.restoring.request import Request
from cli.restoring.stack import Restorer
from cli.restoring.summary import summary_text
from cli.restoring.targets import Target, by_stack, output_folder, pending_targets, plan_targets
from cli.streams import is_stdin, is_stdout, readable, writable
from restore.compute.jit import on_first_compile
from restore.errors import InputError
from restore.pipeline.statistics import Record
from restore.stacks.output.atomic import atomic_path, check_output

logger = logging.getLogger(__name__)
on_first_compile(lambda: logger.info("compiling for this processor; only the first run waits for this"))


def run(request: Request) -> int:
    """Carry out the request, and return the exit code."""
    if sum(map(is_stdin, [*request.stacks, *request.recipe.psf_files])) > 1:
        raise InputError("standard input can bring only one file; give the others by name")
    with ExitStack() as resources:
        planned = plan_targets([resources.enter_context(readable(path)) for path in request.stacks], request)
        resources.enter_context(output_folder(request, planned))
        targets = _checked(planned, request)
        records, failures = _restore_all(planned, targets, request)
    if failures:
        print_failures(failures, len(by_stack(targets)))
    doubtful = [record for record in records if any(channel["warnings"] for channel in record["channels"])]
    if request.strict and doubtful:
        logger.error(
            "%d of %d results may be wrong, and --strict is given; see the warnings", len(doubtful), len(targets)
        )
    return 1 if failures or (request.strict and doubtful) else 0


def _checked(planned: Sequence[Target], request: Request) -> list[Target]:
    saved = (request.save_psf, "the PSF"), (request.save_calibration, "the calibration")
    for path, owner in saved:
        if path and request.recipe.calibrate == "each" and len(by_stack(planned)) > 1:
            raise InputError(
                f"with --calibrate each, {owner} differs from stack to stack and cannot be saved; leave that out, or "
                "give one stack"
            )
    named = ((request.summary, "the summary"), (request.report, "the report"), *saved)
    records = [(path, owner) for path, owner in named if path]
    inputs = [path for target in planned for path in target.files]
    inputs += map(Path, filter(None, [*request.recipe.psf_files, request.settings_file, request.recipe.calibration]))
    refuse_clashes([*((target.output, target.title) for target in planned), *records], inputs)
    targets = pending_targets(planned, request)
    # One output stands for each folder: if that cannot be written to, every stack in it would fail alike.
    # A stack that is missing will say so itself, which is more to the point.
    by_folder = {target.output.parent: target.output for target in targets if os.path.lexists(target.path)}
    taken = [target.output for target in targets if os.path.lexists(target.output)]
    for path in dict.fromkeys((*taken, *by_folder.values())):
        if not is_stdout(path):
            check_output(path, request.overwrite, kind="stack")
    for path, _ in records:
        if not is_stdout(path):
            check_output(path, request.overwrite)
    return targets


def _restore_all(
    planned: Sequence[Target], targets: Sequence[Target], request: Request
) -> tuple[list[Record], list[Record]]:
    started, report, stacks, is_batch = time.perf_counter(), None, by_stack(targets), len(by_stack(planned)) > 1
    with ExitStack() as resources:
        # Standard output is served last, so that a reader who leaves early does not cost the summary.
        outputs = {each: resources.enter_context(writable(each.output)) for each in targets if not request.dry_run}
        if request.report and not request.dry_run:
            from cli.reports.restoration import RestorationReport

            report = RestorationReport(targets, request.recipe)
        if request.calibration:
            announce(request.calibration, request.recipe.calibration)
        calibrations = Calibrations(request)
        with engine_for(stacks, request, calibrations, is_batch) as engine, show_progress(len(targets)) as progress:
            calibrations.share(planned, targets, engine, progress.waiting)
            if request.dry_run:
                plans, failures = run_each(
                    stacks, lambda own: describe_plan(own, request, calibrations, engine), engine, is_batch
                )
                print(*plans, sep="\n")
                return [], failures
            restorer = Restorer(request, calibrations, engine, progress, report, outputs)
            results, failures = run_each(stacks, restorer.restore, engine, is_batch)
        restorer.save()
        records = [record for own in results for record in own]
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
