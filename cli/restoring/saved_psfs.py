"""`--save-psf`: keep what a specimen showed of the microscope, for other stacks."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from cli.restoring.channels import Channel
from cli.restoring.request import Request
from psf.file import encode_theoretical
from psf.models.theoretical import TheoreticalPsf
from psf.waves.flaws import Flaws
from restore.errors import InputError
from restore.stacks import Stack
from restore.stacks.output.atomic import atomic_path, check_output

logger = logging.getLogger(__name__)


def psf_paths(request: Request, stack: Stack, indices: Sequence[int]) -> list[Path]:
    """One for each of these channels, or none. Any that could not be written is refused before the work."""
    if (path := request.save_psf) is None:
        return []
    if not indices:
        raise InputError(f"{stack.path} has no channel to restore, and so no PSF; leave --save-psf out")
    paths = [path] if len(indices) == 1 else [path.with_stem(f"{path.stem}-{index + 1}") for index in indices]
    for each in paths:
        check_output(each, request.overwrite, stack.files)
    return paths


def save_psfs(paths: Sequence[Path], channels: Sequence[Channel], overwrite: bool) -> None:
    for path, channel in zip(paths, channels, strict=False):
        assert isinstance(channel.psf, TheoreticalPsf)
        flaws = replace(channel.psf.flaws or Flaws(), stretch=channel.tuning.psf_stretch)
        with atomic_path(path, overwrite, late=True) as temporary:
            temporary.write_text(encode_theoretical(channel.psf.microscope, flaws), encoding="utf-8")
        logger.info("wrote %s%s", path, "" if channel.found else "; the specimen showed no flaw, so it is the theory")
