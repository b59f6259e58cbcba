"""The libraries of the extra ``tables``."""

from importlib import import_module
from typing import Any


def require(module: str, form: str) -> Any:
    """Import a library that writes a format, or say what to install."""
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f"Writing {form} needs {module.partition('.')[0]}. Install the extra 'tables', as "
            "with pip install 'skcalib[tables]'. A table's cells, to_frame() and print() need "
            "nothing more."
        ) from error


def template(name: str, form: str, **options: Any) -> Any:
    """Load one of the package's Jinja templates."""
    jinja2 = require("jinja2", form)
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
        **options,
    )
    return environment.get_template(name)
