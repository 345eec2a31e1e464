"""Serves the page to this machine alone."""

import errno
import logging
import os
import socket
import threading
import warnings
import webbrowser
from importlib import metadata

from abm.errors import InputError
from abm.scenario import Scenario, ScenarioLike

HOST = "127.0.0.1"
served: list[Scenario] = []  # Solara imports the page by name, so it cannot be handed an argument


def serve(scenario: ScenarioLike, port: int = 8765, open_browser: bool = True) -> None:
    """Serve Mesa's page for a scenario on the loopback address, until Ctrl-C."""
    _check_extra()
    log = logging.getLogger("jumpgrowth")
    with _listen(port) as listener:
        from experiments.view.watching import WatchedModel, watchable

        log.info("Preparing the model.")
        served[:] = [watchable(scenario)]
        WatchedModel(served[0]).advance(0)
        os.environ.update(
            SOLARA_APP="experiments.view.page:Page",
            SOLARA_MODE="production",
            SOLARA_CHECK_HOOKS="off",  # or it warns the user about Mesa's own code
            SOLARA_ASSETS_PROXY="true",  # the front end comes from the installed assets
            SOLARA_TELEMETRY_MIXPANEL_ENABLE="false",
            SOLARA_THEME_SHOW_BANNER="false",
            SOLARA_THEME_LOADER="plain",
        )
        warnings.filterwarnings("ignore", "Cookies with samesite")  # it concerns embedded pages
        import uvicorn
        from solara.server.starlette import app

        address = f"http://{HOST}:{listener.getsockname()[1]}"
        log.info("Watch at %s and stop with Ctrl-C.", address)
        if open_browser:  # a browser that runs in the terminal would block
            threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()
        config = uvicorn.Config(app, log_level="error", timeout_graceful_shutdown=2)

        class Server(uvicorn.Server):
            async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
                # A page that is still being drawn loses its connection, which is no error.
                for name in ("uvicorn.error", "solara", "reacton"):
                    logging.getLogger(name).setLevel(logging.CRITICAL)
                await super().shutdown(sockets)

        Server(config).run([listener])


def _check_extra() -> None:
    for package in ("solara", "solara-assets", "altair"):
        try:
            metadata.version(package)
        except metadata.PackageNotFoundError:
            raise InputError(
                f"Watching a run needs {package}, which is in the view extra: "
                'pip install ".[view]" in a clone'
            ) from None


def _listen(port: int) -> socket.socket:
    try:
        return socket.create_server((HOST, port))
    except (OSError, OverflowError) as error:
        taken = getattr(error, "errno", None) == errno.EADDRINUSE
        reason = "is in use" if taken else f"cannot be opened ({error})"
        raise InputError(f"Port {port} {reason}. Choose another with --port.") from None
