"""The plugin for Mininet's own command:

    sudo mn --custom topologies/cellular.py --topo cellular,4 --controller cellcache

`mn` executes this text and copies every global name into its own, so the file defines next to none.
"""


def _register() -> tuple[dict[str, object], dict[str, object]]:
    import sys
    from pathlib import Path

    sys.path.append(str(Path(_register.__code__.co_filename).resolve().parent.parent))  # there is no __file__
    from testbed.lab.shell.mn_plugin import CellcacheController, CellularTopo

    return {"cellular": CellularTopo}, {"cellcache": CellcacheController}


topos, controllers = _register()
