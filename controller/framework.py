"""The one place that imports the OpenFlow framework: Ryu under `ryu-manager`, else its fork os-ken."""

import sys
from importlib import import_module

_UNDER_RYU = "ryu.base.app_manager" in sys.modules
NAME = "ryu" if _UNDER_RYU else "os_ken"

app_manager = import_module(f"{NAME}.base.app_manager")
config = import_module(f"{NAME}.cfg")
events = import_module(f"{NAME}.controller.ofp_event")
handler = import_module(f"{NAME}.controller.handler")
hub = import_module(f"{NAME}.lib.hub")
ofproto = import_module(f"{NAME}.ofproto.ofproto_v1_3")
parser = import_module(f"{NAME}.ofproto.ofproto_v1_3_parser")
PROTOCOL = import_module(f"{NAME}.ofproto.ofproto_protocol").ProtocolDesc(ofproto.OFP_VERSION)

App = app_manager.RyuApp if _UNDER_RYU else app_manager.OSKenApp
