"""`SHORTH_REPOSITORY`, a GitHub address, turns on the repository, edit and Binder buttons."""

import os

from sphinx.application import Sphinx


def add_buttons(app: Sphinx) -> None:
    """Give the theme its options, before it reads them."""
    if address := os.environ.get("SHORTH_REPOSITORY"):
        app.config.html_theme_options.update(
            repository_url=address,
            repository_branch="main",
            use_repository_button=True,
            use_edit_page_button=True,
            launch_buttons={
                "binderhub_url": "https://mybinder.org",
                "notebook_interface": "jupyterlab",
            },
        )


def setup(app: Sphinx) -> dict[str, bool]:
    """Register the extension."""
    app.connect("config-inited", lambda app, _: add_buttons(app), priority=100)
    return {"parallel_read_safe": True}
