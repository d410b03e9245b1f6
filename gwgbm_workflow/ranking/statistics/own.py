"""A user's own statistic as a search sees it.

Our files hold only its description. Its code runs when a weight or its term of a pair is wanted, and comes from a file
that the command line names or from the caller, so that opening a result never runs anything.
"""

import copy
import functools
import inspect
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from ...core import columns
from ...core.columns import Array
from ...core.errors import InputError
from ...core.spans import SECOND
from ...core.triggers import INTERNAL_COLUMNS, TITLES, TriggerSet, plain_name
from . import custom, own_code
from .base import Needs, Statistic

STORED_AS = "own_statistic"
"""The key of the description among a search's settings."""
_TIME = "gps_time"
_CHECKED = 1000


def _our_name(column: str) -> str:
    """Return the name under which a column of a table is kept.

    >>> _our_name("Chi2 (reduced)"), _our_name("gps_time"), _our_name("weight")
    ('chi2_reduced', 'time_us', 'table_weight')
    """
    name = plain_name(column)
    return {_TIME: "time_us"}.get(name, f"table_{name}" if name in INTERNAL_COLUMNS else name)


def _listed(code: custom.Statistic, attribute: str) -> tuple[str, ...]:
    value = getattr(code, attribute)
    names = [value] if isinstance(value, str) else value  # ("llr") lacks its comma
    if not (isinstance(names, list | tuple | set) and all(isinstance(name, str) for name in names)):
        raise InputError(f"{type(code).__name__}.{attribute} = {value!r} is no list of names. Write it as ['snr'].")
    return tuple(sorted(set(map(_our_name, names))))


def _overrides(code: custom.Statistic, method: str) -> bool:
    return getattr(type(code), method) is not getattr(custom.Statistic, method)


def _description(kind: type) -> str:
    """Return the first paragraph of a class's docstring, unless a dataclass has put its signature there."""
    text = " ".join(inspect.cleandoc(kind.__doc__ or "").partition("\n\n")[0].split())
    return "" if text.startswith(f"{kind.__name__}(") else text


def _are_close(weight: Array, other: Array) -> bool:
    return np.allclose(weight, other, rtol=1e-5, atol=1e-6, equal_nan=True)


class _Unlisted(KeyError):
    def __str__(self) -> str:
        return str(self.args[0])


class _Columns(Mapping[str, Array]):
    """The columns that a statistic lists. Each is a copy, so that it cannot change the triggers.

    ``run`` holds the triggers that it was fitted to. A column that is text there must be text here, since "1" is not 1.
    """

    def __init__(self, triggers: TriggerSet, needs: Needs, run: TriggerSet | None = None) -> None:
        self._triggers, self._run, instrument = triggers, triggers if run is None else run, triggers.instrument
        self._names = [*needs.required(instrument), *needs.optional(instrument)]

    def __getitem__(self, column: str) -> Array:
        triggers, run = self._triggers, self._run
        if (name := _our_name(column)) not in self._names:
            raise _Unlisted(f"it reads {column!r}, which is not among its {triggers.instrument}_columns")
        if name == "time_us":
            return triggers[name] / SECOND
        usual = run.table.get(run.key_of(name), np.zeros(0))
        if triggers.lacks(name).all():
            return columns.blank(usual.dtype, len(triggers))
        values = triggers[triggers.key_of(name)]
        if (values.dtype.kind == "U") != (usual.dtype.kind == "U") and not run.lacks(name).all():
            raise InputError(
                f"The column {column} holds text for the run's {TITLES[triggers.instrument]} triggers and numbers for "
                "the new or injected ones, or the reverse. Write it alike in all tables."
            )
        return values.copy()

    def __iter__(self) -> Iterator[str]:
        return (_TIME if name == "time_us" else name for name in self._names)

    def __len__(self) -> int:
        return len(self._names)


@dataclass(frozen=True)
class Own(Statistic):
    class_name: str
    reads: Needs
    description: str
    has_pair_term: bool
    checksum: str
    """The SHA-256 of its file; empty for a class that was handed over in Python."""
    code: Callable[[], custom.Statistic] | None = field(default=None, compare=False, repr=False)
    fitted: custom.Statistic | None = field(default=None, compare=False, repr=False)
    run: Mapping[str, TriggerSet] = field(default_factory=dict, compare=False, repr=False)
    """By instrument, the triggers that it was fitted to."""

    @property
    def name(self) -> str:  # type: ignore[override]
        return self.class_name

    @property
    def needs(self) -> Needs:  # type: ignore[override]
        return self.reads

    @property
    def summary(self) -> str:  # type: ignore[override]
        return self.description or "A statistic of the user's own."

    @property
    def explanation(self) -> str:  # type: ignore[override]
        return self.description

    @classmethod
    def of(cls, code: custom.Statistic | type[custom.Statistic], name: str = "", checksum: str = "") -> Self:
        """Describe a user's class, or an instance of it. Later changes to that have no effect."""
        if isinstance(code, type):
            with own_code.guarded(code.__name__):
                code = code()
        name = name or type(code).__name__
        if lacking := [method for method in ("gw_weight", "gamma_weight") if not _overrides(code, method)]:
            raise InputError(f"The statistic {name} has no method {lacking[0]}. Add it; it may return 0.")
        gw, gamma, *optional = (_listed(code, f"{side}_{kind}") for kind in ("columns", "optional") for side in TITLES)
        needs = Needs(gw, gamma, bool(code.uses_sky), bool(code.uses_delay), *optional)
        with own_code.guarded(name):
            kept = copy.deepcopy(code)
        return cls(name, needs, _description(type(code)), _overrides(code, "pair_term"), checksum, lambda: kept)

    @classmethod
    def in_file(cls, path: Path, name: str) -> Self:
        """Run a user's file, and describe the class ``name`` in it."""
        if not path.is_file():
            raise InputError(f"{path}: no such file, so there is no statistic {name}. Correct the path.")
        source = path.read_bytes()
        return cls.of(own_code.load(path, source, name), name, own_code.checksum(source))

    @property
    def parameters(self) -> dict[str, Any]:
        described = {name: getattr(self, name) for name in ("description", "has_pair_term", "checksum")}
        return {STORED_AS: described | {"reads": self.reads._asdict()}}

    @classmethod
    def stored(cls, name: str, described: Mapping[str, Any]) -> Self:
        """Return the statistic whose ``parameters`` a file holds, without its code."""
        reads: dict[str, Any] = {k: tuple(v) if isinstance(v, list) else v for k, v in described["reads"].items()}
        return cls(name, Needs(**reads), described["description"], described["has_pair_term"], described["checksum"])

    def with_code(self, files: Sequence[Path]) -> Self:
        for path in files:
            if own_code.checksum(source := path.read_bytes()) == self.checksum:
                return replace(self, code=functools.partial(own_code.load, path, source, self.name))
        return self

    def _loaded(self) -> custom.Statistic:
        if self.code is None:
            raise InputError(
                f"The file of the statistic {self.name} is missing, or is not as it was when the search was made. "
                "Give the workflow's copy in inputs/ as --statistic-files, or make the workflow again."
            )
        return self.code()

    def fit(self, gw: TriggerSet, gamma: TriggerSet) -> Self:
        code = self._loaded()
        with own_code.guarded(self.name):
            fitted = copy.deepcopy(code)
            fitted.fit(_Columns(gw, self.reads), _Columns(gamma, self.reads))
        found = replace(self, fitted=fitted, run={"gw": gw, "gamma": gamma})
        for weighed in (triggers for triggers in (gw, gamma) if "weight" in triggers.table):
            found._check_unchanged(weighed)
        return found

    def _check_unchanged(self, weighed: TriggerSet) -> None:
        """It is fitted again for injections and for new pairs, and must then be what the background was ranked by."""
        some = weighed.take(np.flatnonzero(~weighed["out_of_reach"])[:: 1 + len(weighed) // _CHECKED])
        if not _are_close(self._called(some), some["weight"]):
            raise InputError(
                f"The statistic {self.name} no longer gives the run's {TITLES[weighed.instrument]} triggers the "
                "weights that their background has. Seed any random numbers in it, and rank again after you change "
                "a variable that it uses."
            )

    def notes(self, triggers: TriggerSet) -> list[str]:
        return [
            f"Warning: the statistic {self.name} lists the optional column {name}, which no "
            f"{TITLES[triggers.instrument]} trigger has. Check its spelling."
            for name in self.reads.optional(triggers.instrument)
            if len(triggers) and triggers.lacks(name).all()
        ]

    def _numbers(self, method: str, result: Any, shape: tuple[int, ...]) -> Array:
        try:
            if result is None or np.iscomplexobj(result):
                raise TypeError
            return np.broadcast_to(np.ma.filled(np.ma.asarray(result, float), np.nan), shape).copy()
        except (TypeError, ValueError):
            what = f"an array of shape {result.shape}" if hasattr(result, "shape") else f"{result!r:.40}"
            raise InputError(f"{self.name}.{method} returns {what}. Return real numbers of shape {shape}.") from None

    def _called(self, triggers: TriggerSet) -> Array:
        code, method = self.fitted or self._loaded(), f"{triggers.instrument}_weight"
        if not len(triggers):
            return np.zeros(0)
        with own_code.guarded(self.name), np.errstate(all="ignore"):
            result = getattr(code, method)(_Columns(triggers, self.reads, self.run.get(triggers.instrument)))
        return self._numbers(method, result, (len(triggers),))

    def _weights(self, triggers: TriggerSet) -> Array:
        """Injections and new triggers are weighed apart from the run's, so no weight may depend on the other rows."""
        weight, method = self._called(triggers), f"{self.name}.{triggers.instrument}_weight"
        in_reach = ~triggers.table.get("out_of_reach", np.zeros(len(triggers), bool))
        if (bad := (np.isnan(weight) | (weight == np.inf)) & in_reach).any():
            raise InputError(
                f"{method} gives {bad.sum():,} of {len(weight):,} triggers a weight that is NaN or infinite. Give "
                "each a number, or -inf to rank it last."
            )
        order = np.argsort(weight)
        for rows in order[:1], order[-1:], order[1::2]:
            if not _are_close(self._called(triggers.take(rows)), weight[rows]):
                raise InputError(
                    f"{method} gives a trigger another weight when it is called with fewer triggers, so injections "
                    "and new pairs could not be ranked like the run's. Compute means, ranks and the like in fit."
                )
        return weight

    def gw_weight(self, triggers: TriggerSet) -> Array:
        return self._weights(triggers)

    def gamma_weight(self, triggers: TriggerSet) -> Array:
        return self._weights(triggers)

    def pair_term(self, gw_weight: Array, gamma_weight: Array) -> Array | None:
        if not self.has_pair_term:
            return None
        code = self._loaded()
        with own_code.guarded(self.name), np.errstate(all="ignore"):
            result = code.pair_term(gw_weight.copy(), gamma_weight.copy())
        term = self._numbers("pair_term", result, np.broadcast_shapes(gw_weight.shape, gamma_weight.shape))
        term[np.isneginf(gw_weight) | np.isneginf(gamma_weight)] = 0  # such a pair ranks last already
        if not (term < np.inf).all():  # NaN would silently take a pair out of the search
            raise InputError(f"{self.name}.pair_term gives a pair NaN or infinity. Give each a number, or -inf.")
        return term

    @property
    def largest_pair_term(self) -> float:
        return self.most_pair_term if self.has_pair_term else 0.0

    def try_out(self, gw: TriggerSet, gamma: TriggerSet) -> None:
        """Find a slip of the pen before any job runs. The triggers hold stand-ins, so no other fault counts."""
        try:
            fitted = self.fit(gw, gamma)
            gw_weight, gamma_weight = (fitted._called(found.take(slice(100))) for found in (gw, gamma))
            fitted.pair_term(gw_weight, gamma_weight[:, None])
        except InputError as error:
            if isinstance(error.__cause__, NameError | AttributeError | ImportError | _Unlisted):
                raise
