import pytest

# napari's own warnings are not ours to mend, but one about a call of ours is.
IN_NAPARI = [pytest.mark.slow, pytest.mark.programs, pytest.mark.filterwarnings("ignore", r"error:::cli\..*")]
