"""Which backend takes a user's settings; and if none does, what to change."""

import inspect
from collections.abc import Iterable
from dataclasses import replace

from restore.errors import InputError
from restore.objective.penalties import SMOOTH
from restore.settings import CARDS, OBJECTIVES, Settings, flag
from restore.solving.catalogue import BACKENDS


def chosen(settings: Settings) -> str:
    """Name the backend. An unknown name is refused, and so is a pairing that cannot work."""
    if settings.backend not in ("auto", *BACKENDS):
        raise InputError(f"--backend {settings.backend} is unknown; choose from auto, {', '.join(BACKENDS)}")
    paired = dict.fromkeys(field for backend in BACKENDS.values() for field in (*backend.choices, *backend.options))
    asked = {field: getattr(settings, field) for field in paired if getattr(settings, field) is not None}
    if settings.objective == "published":
        asked.pop("bounds", None)  # it has a term for them, whatever the backend
    for field, value in asked.items():
        if not _takers({field: value}):
            known = dict.fromkeys(name for backend in BACKENDS.values() for name in backend.choices.get(field, ()))
            raise InputError(f"{_spelled(field, value)} is unknown; choose from {', '.join(known)}")
    if settings.objective == "published" and settings.penalty not in (None, *SMOOTH):
        others = _takers({"objective": "published", "penalty": "hyperbolic"})
        cure = f"it takes {_either(SMOOTH)}" if settings.backend in ("auto", *others) else "leave one out"
        raise InputError(f"--objective published cannot take --penalty {settings.penalty}; {cure}")
    able = _takers(asked)
    if settings.backend in able:
        return settings.backend
    if settings.backend == "auto" and able:
        return able[0]
    raise InputError(_conflict(asked) if settings.backend == "auto" else _mismatch(settings.backend, asked))


def completed(settings: Settings) -> Settings:
    """Fill in the backend, and its default for each choice that was left open."""
    name = chosen(settings)
    backend = BACKENDS[name]
    return replace(
        settings,
        backend=name,
        penalty=settings.penalty or (backend.penalties[0] if settings.objective == "default" else None),
        variant=settings.variant or next(iter(backend.variants), None),
        block_rule=settings.block_rule or next(iter(backend.choices.get("block_rule", ())), None),
    )


def is_main_path(settings: Settings) -> bool:
    """Tell whether these are the default objective, backend and penalty, which alone can run on a card."""
    full = completed(settings)
    return (full.objective, full.backend, full.variant, full.penalty) == ("default", "3mg", "fast", "hyperbolic")


def ignored(settings: Settings) -> dict[str, str]:
    """Say, for each field that the objective or the backend would not read, why it has no effect."""
    settings = completed(settings)
    backend = BACKENDS[settings.backend]
    unread = [*backend.ignores(settings), *["seed"] * ("seed" not in inspect.signature(backend.solver).parameters)]
    form = ", ".join(filter(None, (settings.variant, settings.block_rule, settings.penalty)))
    others = OBJECTIVES.keys() - {settings.objective}
    causes = {name: f"{flag(name)} has no effect on --backend {settings.backend} ({form})" for name in unread}
    if settings.device in CARDS and not is_main_path(settings):
        causes["device"] = f"--device {settings.device} serves only the default backend, penalty and objective"
    if not settings.correct_drift:
        causes["drift_channel"] = "--drift-channel has no effect without --correct-drift"
    return causes | {
        name: f"{flag(name)} has no effect without --objective {other}"
        for other in others
        for name in OBJECTIVES[other]
    }


def _takers(asked: dict[str, object]) -> list[str]:
    return [name for name, backend in BACKENDS.items() if all(backend.takes(*item) for item in asked.items())]


def _mismatch(name: str, asked: dict[str, object]) -> str:
    backend = BACKENDS[name]
    field, value = next(item for item in asked.items() if not backend.takes(*item))
    own = backend.choices.get(field)
    if field == "penalty" and asked["objective"] == "published":
        own = ()  # a backend's own penalties are no part of that objective
    cure = f"give it {_spelled(field, _either(own))}" if own else "leave that out"
    others = _takers(asked) or _takers({field: value})
    return f"--backend {name} cannot take {_spelled(field, value)}; {cure}, or use --backend {_either(others)}"


def _conflict(asked: dict[str, object]) -> str:
    needs = {_spelled(*item): _takers(dict([item])) for item in asked.items()}
    narrow = [f"{option} needs {_either(names)}" for option, names in needs.items() if len(names) < len(BACKENDS)]
    return f"no backend takes these together: {'; '.join(narrow)}; leave one out"


def _spelled(field: str, value: object) -> str:
    """Spell the option as typed, with its value only where that is a name, since any number would fare the same."""
    return flag(field) + (f" {value}" if isinstance(value, str) else "")


def _either(names: Iterable[str]) -> str:
    *others, last = names
    return f"{', '.join(others)} or {last}" if others else last
