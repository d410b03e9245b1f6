"""Every ini key, declared once. The configuration check, the executables' flags and the manual all read this."""

from ..core.kinds import Option
from . import bayes, gamma, gw, injections, pages, search, workflow

OPTIONS: dict[tuple[str, str], Option] = {
    (option.section, option.key): option
    for module in (workflow, gw, gamma, bayes, search, injections, pages)
    for option in module.OPTIONS
}


def select(section: str, *keys: str) -> list[Option]:
    """Return the named options of a section, or all of them."""
    return [OPTIONS[section, key] for key in keys] or [o for o in OPTIONS.values() if o.section == section]
