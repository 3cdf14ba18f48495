"""Lines in a plant's own units, and their reference optima."""

import json

from support import DATA

PLANT = DATA / "plant"
OPTIMA = json.loads((PLANT / "optima.json").read_text())
