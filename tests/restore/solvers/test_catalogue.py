import dataclasses

import pytest

from restore.errors import InputError
from restore.settings import Settings
from restore.solving.catalogue import BACKENDS, PENALTIES
from restore.solving.pairing import chosen, completed


@pytest.mark.parametrize("name", BACKENDS)
def test_a_line_names_things_that_exist(name):
    backend = BACKENDS[name]
    assert callable(backend.build_problem)
    assert set(backend.options) <= {field.name for field in dataclasses.fields(Settings)}
    assert set(backend.penalties) <= set(PENALTIES)


@pytest.mark.parametrize("penalty", PENALTIES)
def test_auto_finds_a_backend_for_every_penalty(penalty):
    assert penalty in BACKENDS[chosen(Settings(penalty=penalty))].penalties


@pytest.mark.parametrize(
    ("given", "backend"),
    [
        ({}, "3mg"),
        ({"penalty": "l1"}, "vmfb"),
        ({"penalty": "l1", "variant": "newton"}, "reweighted"),
        ({"variant": "local"}, "p3mg"),
        ({"max_delay": 3}, "bd3mg"),
        ({"bounds": (0, 9)}, "p3mg"),
        ({"bounds": (0, 9), "objective": "published"}, "3mg"),
    ],
)
def test_auto_is_the_first_backend_that_takes_everything(given, backend):
    assert chosen(Settings(**given)) == backend


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"backend": "fista"}, "--backend fista is unknown; choose from auto, 3mg, qmm"),
        ({"penalty": "huber"}, "--penalty huber is unknown; choose from hyperbolic, .*l1"),
        ({"backend": "3mg", "penalty": "l1"}, "3mg cannot take --penalty l1; .* hyperbolic, .* vmfb or reweighted$"),
        ({"backend": "p3mg", "objective": "published"}, "p3mg cannot take --objective published; .*default.* 3mg"),
        ({"backend": "qmm", "variant": "palm"}, "qmm cannot take --variant palm; .* fast or published, or .* vmfb$"),
        ({"backend": "3mg", "subspace": 0}, "3mg cannot take --subspace; .* b2ms or sabrina$"),
        ({"backend": "3mg", "bounds": (0, 1)}, "3mg cannot take --bounds; .* p3mg"),
        ({"objective": "published", "penalty": "mcp"}, "published cannot take --penalty mcp; it takes hyperbolic"),
        ({"backend": "vmfb", "objective": "published", "penalty": "l1"}, "cannot take --penalty l1; leave one out"),
        ({"backend": "vmfb", "objective": "published", "penalty": "cauchy"}, "cauchy; leave that out, or .* 3mg"),
        ({"penalty": "haar", "variant": "newton"}, "--penalty haar needs vmfb; --variant newton needs reweighted"),
    ],
)
def test_a_wrong_pairing_is_refused_with_those_that_work(given, words):
    with pytest.raises(InputError, match=words):
        chosen(Settings(**given))


@pytest.mark.parametrize("name", BACKENDS)
def test_completed_settings_can_be_given_again(name):
    for objective in BACKENDS[name].objectives:
        settings = completed(Settings(backend=name, objective=objective))
        assert completed(settings) == settings
        assert settings.variant == next(iter(BACKENDS[name].variants), None)
