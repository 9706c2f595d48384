"""`mmrestore compare`: how close a stack comes to a known truth."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from cli.options import everyday


def command(
    truth: Annotated[Path, Argument(metavar="TRUTH", help="The true specimen, such as `simulate` writes.")],
    estimate: Annotated[
        Path, Argument(metavar="STACK", help="The stack to score, of the same size and voxels; - for standard input.")
    ],
    channel: Annotated[
        str | None, everyday("C", "Score only this channel; by default as many as the truth has.")
    ] = None,
    offset: Annotated[
        float, everyday("COUNTS", "Subtract this offset from the stack first; a raw stack needs that.")
    ] = 0.0,
    as_json: Annotated[bool, everyday(None, "Print snr_db and intensity_ratio as JSON.", "--json")] = False,
) -> None:
    """Measure a stack against its truth: SNR and total intensity.

    SNR is 20 log10(|truth| / |truth - stack|), over all time points and positions. Nothing is rescaled.
    """
    import itertools
    import json
    import math
    from dataclasses import asdict

    from cli.streams import readable
    from restore.errors import InputError
    from restore.simulation.scores import score
    from restore.stacks import open_stack

    if not math.isfinite(offset):
        raise InputError(f"--offset is {offset:g}; give a finite number")
    with (
        readable(truth) as truth_file,
        readable(estimate) as estimate_file,
        open_stack(truth_file) as true,
        open_stack(estimate_file) as found,
    ):
        if (true.info.times, true.info.positions) != (found.info.times, found.info.positions):
            raise InputError("the stacks differ in their time points or positions; `mmrestore info` shows them")
        if channel is None:
            channels = [(index, found.channel_index(index + 1)) for index in range(true.info.channels)]
        else:
            channels = [(true.channel_index(channel) if true.info.channels > 1 else 0, found.channel_index(channel))]
        frames = itertools.product(range(true.info.times), range(true.info.positions))
        pairs = ((true.volume(t, *frame), found.volume(f, *frame)) for frame in frames for t, f in channels)
        scores = score(pairs, offset)
    if as_json:
        # JSON has no infinity, which is the SNR of a perfect estimate.
        print(json.dumps({name: value if math.isfinite(value) else None for name, value in asdict(scores).items()}))
    else:
        print(f"SNR              {scores.snr_db:.2f} dB")
        print(f"total intensity  {scores.intensity_ratio:.4f} of the truth's")
