"""Sort stacks into groups that were recorded alike: by what their files say, and by their noise."""

from collections.abc import Sequence

from restore.estimation.detector.agreement import are_alike, contradiction
from restore.pipeline.calibration import Acquisition, Calibration
from restore.pipeline.recording import Recording


def groups_of(recordings: Sequence[Recording]) -> list[list[Recording]]:
    """Each must have its channels surveyed. Those whose noise is best known gather the others, in whatever order."""
    left, groups = sorted(recordings, key=_doubt), []
    while left:
        groups.append([each for each in left if each is left[0] or not difference(left[0], each)])
        left = [each for each in left if each not in groups[-1]]
    return groups


def difference(one: Recording, other: Recording) -> str | None:
    """Say what the `other` has that keeps it from sharing a calibration with the `one`."""
    if recorded := Acquisition.of(one.info).difference(Acquisition.of(other.info), strict=True):
        return recorded
    if one.surveys.keys() != other.surveys.keys():
        return "its data lie in other channels"
    for index, survey in one.surveys.items():
        if survey.noise and (its := other.surveys[index].noise) and not are_alike(survey.noise, its):
            return f"the noise of its channel {index + 1} points to a different gain or offset"
    return None


def suits(calibration: Calibration, recording: Recording) -> bool:
    """Tell whether a surveyed stack would have joined those that the calibration was made for."""
    noises = {index: survey.noise for index, survey in recording.surveys.items()}
    unlike = calibration.acquisition.difference(Acquisition.of(recording.info), strict=True)
    if unlike or noises.keys() != {each.index for each in calibration.channels}:
        return False
    return not any(
        (noise := noises[each.index]) and contradiction(each.parameters.detector, noise, each.noise_sample)
        for each in calibration.channels
    )


def _doubt(recording: Recording) -> float:
    lines = [survey.noise and survey.noise.line for survey in recording.surveys.values()]
    return sum(line.gain_error / line.gain if line and line.gain else 1 for line in lines)
