"""Runs the app on os-ken, which has no manager command: `python -m controller ROUTES`."""

import argparse
import logging
import os
import signal
import sys
from importlib import import_module
from pathlib import Path

from controller.framework import NAME, app_manager, config
from controller.routes import RoutesError, read_routes


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m controller", description="The cellcache controller.")
    parser.add_argument("routes", type=Path, help="the routes file")
    parser.add_argument("--host", default="127.0.0.1", help="the address that switches connect to")
    parser.add_argument("--port", type=int, default=6653)
    arguments = parser.parse_args()
    try:
        read_routes(arguments.routes)
    except RoutesError as error:
        print(error, file=sys.stderr)
        return 2
    os.environ["CELLCACHE_ROUTES"] = str(arguments.routes)
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(message)s")
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # the framework's threads cannot be told to end
    import_module(f"{NAME}.controller.controller")  # registers the options below
    listen = ["--ofp-listen-host", arguments.host, "--ofp-tcp-listen-port", str(arguments.port)]
    config.CONF(args=listen, default_config_files=[])
    config.CONF.set_override("socket_timeout", 600.0)  # a busy switch may be slow to read a large batch
    app_manager.AppManager.run_apps(["controller.app"])
    return 0


if __name__ == "__main__":
    sys.exit(main())
