import pytest

from restore.stacks import RecordedOptics, light


@pytest.mark.parametrize(
    ("name", "immersion", "index"),
    [
        ("UPLSAPO   60X O  NA:1.35", "Oil", None),
        ("UPLSAPO   60X W  NA:1.20", "Water", None),
        ("UPLSAPO   60X S  NA:1.30", "Other", 1.406),
        ("UPLSAPO60XS2", "Other", 1.406),
        ("PLAPON60XO", "Oil", None),
        ("Apo LWD 25x 1.10W DIC N2", "Water", None),
        ("Plan Apo 60x WI DIC H", "Water", None),
        ("C-Apochromat 40x/1.20 W Korr", "Water", None),
        ("Olympus 40X/0.60, LWD U-Plan FL, w/Corr. Collar", None, 1),
        ("20x S Plan Fluor objective, W.D. 8 mm", None, 1),
        ("HC PL APO 20x/0.75 DRY", "Air", 1),
    ],
)
def test_an_objectives_name_tells_its_immersion_and_whether_an_index_of_1_is_true(name, immersion, index):
    optics = light.with_objective(RecordedOptics(refractive_index=1), name)
    assert (optics.immersion, optics.refractive_index) == (immersion, index)
