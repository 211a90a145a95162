"""Templates, which escape every value unless it is marked as the project's own markup."""

from functools import cache
from typing import Any

import jinja2

from geopmed.export.text.words import Words


@cache
def _templates() -> jinja2.Environment:
    loader = jinja2.PackageLoader(__package__, ".")
    return jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )


def render(template: str, words: Words, **values: Any) -> str:
    return _templates().get_template(template).render(words=words, **values)
