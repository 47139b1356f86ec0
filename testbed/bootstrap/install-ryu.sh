#!/bin/sh
# Installs Ryu 4.34 into a virtual environment of its own: install-ryu.sh FOLDER
# Set PYTHON to choose the interpreter.
set -eu
folder=${1:?usage: install-ryu.sh FOLDER}

"${PYTHON:-python3}" -m venv "$folder"
python=$folder/bin/python
site=$("$python" -c 'import sysconfig; print(sysconfig.get_path("purelib"))')

# This setuptools runs on current Pythons, and still has the easy_install and distutils that Ryu imports.
"$python" -m pip install --quiet 'setuptools==69.5.1' 'wheel<0.46' 'pbr>=6,<8' 'eventlet>=0.37,<0.42'

# Ryu's build saves a function that setuptools 58 removed, and never needs to call it.
hook=$(mktemp -d)
trap 'rm -r "$hook"' EXIT
cat >"$hook/sitecustomize.py" <<'END'
import sys
if sys.argv[0] != "-m":  # in the build's processes, but not in pip itself
    from setuptools.command import easy_install
    easy_install.get_script_args = None
END
PYTHONPATH=$hook "$python" -m pip install --quiet --no-build-isolation 'ryu==4.34'

# Only Ryu's WebSocket server uses this name, which eventlet dropped, but ryu-manager imports it at start.
sed -i 's/from eventlet.wsgi import ALREADY_HANDLED/ALREADY_HANDLED = object()/' "$site/ryu/app/wsgi.py"

"$folder/bin/ryu-manager" --version
