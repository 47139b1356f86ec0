"""One cache or origin server: `python -m testbed.cache CONFIG_JSON`."""

import asyncio
import json
import sys
from functools import partial

import uvloop

from testbed.cache.admin import Admin
from testbed.cache.http import HttpStream
from testbed.cache.listener import Listener
from testbed.cache.node import Config, Node
from testbed.cache.service import Service

_ADMIN_BODY = 1 << 30
_ADMIN_IDLE = 86_400.0


async def serve(config: Config) -> None:
    service = Service(Node(config))
    items = Listener(
        (config.host, config.port),
        partial(HttpStream, service, 0),
        config.timeout,
        service.node.journal.closed,
        (lambda host: host != config.own_user) if config.limited_bandwidth else None,
    )
    Listener(
        ("127.0.0.1", config.admin_port), partial(HttpStream, Admin(service, items), _ADMIN_BODY), _ADMIN_IDLE
    )
    print(f"serving on port {config.port}", flush=True)
    await asyncio.Event().wait()


if __name__ == "__main__":
    sys.setswitchinterval(0.001)  # a decoding thread must hand the interpreter back to requests promptly
    uvloop.run(serve(Config(**json.loads(sys.argv[1]))))
