"""The macro calls this twice: with no argument for a private folder, and then with that folder for the work."""

import sys
import tempfile
from pathlib import Path
from urllib.parse import quote_plus, unquote_plus

if len(sys.argv) == 1:
    folder = tempfile.mkdtemp(prefix="mmrestore-")
    Path(folder, "news").write_text("status starting .\n", encoding="ascii")
    print(f"folder={quote_plus(folder)}")
else:
    from cli.fiji.relay import relay

    relay(Path(unquote_plus(sys.argv[1])))
