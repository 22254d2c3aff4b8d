"""Give the published dashboard its own copies of the scripts that asv's page loads from the web.

Behind a firewall the page otherwise shows only an error. The copies come through npm.
"""

import re
import shutil
import subprocess
import sys
from pathlib import Path

HTML = Path(__file__).parent / ".asv/html"
# npm's package, and its files that the page loads.
LIBRARIES = {
    "jquery@3.3.1": ["dist/jquery.min.js"],
    "flot@0.8.3": [f"jquery.flot{part}.js" for part in ("", ".time", ".selection", ".categories")],
    "flot-orderbars@1.0.0": ["js/jquery.flot.orderBars.js"],
    "stupid-table-plugin@1.1.3": ["stupidtable.min.js"],
    "blueimp-md5@2.19.0": ["js/md5.min.js"],
    "bootstrap@3.1.1": ["dist/js/bootstrap.min.js", "dist/css/bootstrap.min.css"],
}
REMOTE = re.compile(r'(src|href)="(https://[^"]+)" integrity="[^"]*"')


def stem(address: str) -> str:
    """A file's name without its version or ".min"."""
    return re.sub(r"-[\d.]*\d|\.min", "", address.rpartition("/")[2])


def main() -> None:
    npm = shutil.which("npm")
    options = ["--prefix", str(HTML), "--ignore-scripts", "--no-audit", "--no-fund", "--prefer-offline"]
    if npm is None or subprocess.run([npm, "install", *options, *LIBRARIES]).returncode:
        print(
            "npm is missing or failed, so the dashboard will load its scripts from the web.", file=sys.stderr
        )
        return
    copies = {
        stem(file): f"node_modules/{package.partition('@')[0]}/{file}"
        for package, files in LIBRARIES.items()
        for file in files
    }

    def local(match: re.Match[str]) -> str:
        return f'{match[1]}="{copies[stem(match[2])]}"' if stem(match[2]) in copies else match[0]

    page = HTML / "index.html"
    page.write_text(REMOTE.sub(local, page.read_text("utf-8")), "utf-8")


if __name__ == "__main__":
    main()
