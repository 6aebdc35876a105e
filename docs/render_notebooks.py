"""Run the notebooks and store their outputs: python docs/render_notebooks.py [PART OF NAME ...]

The stored pictures are what GitHub shows, and nbval compares the stored text with each new run.
"""

import base64
import io
import os
import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from PIL import Image

NOTEBOOKS = Path(__file__).parent.parent / "notebooks"


def smaller(png: str) -> str:
    buffer = io.BytesIO()
    image = Image.open(io.BytesIO(base64.b64decode(png))).convert("RGB")
    # The default method, median cut, gives the rare colours of a colour bar the wrong hue.
    palette = image.quantize(256, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE)
    palette.save(buffer, "png", optimize=True)
    return base64.b64encode(buffer.getvalue()).decode()


def render(path: Path) -> None:
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, store_widget_state=False, record_timing=False).execute()
    notebook.metadata.language_info = {"name": "python"}
    for cell in notebook.cells:
        for output in cell.get("outputs", []):
            data = output.get("data", {})
            # These change with every run, and serve only a live kernel.
            data.pop("application/vnd.jupyter.widget-view+json", None)
            output.get("metadata", {}).pop("slimlab", None)
            if "image/png" in data:
                data.pop("text/html", None)  # the same picture again
                data["image/png"] = smaller(data["image/png"])
    nbformat.write(notebook, path)


if __name__ == "__main__":
    os.environ.update(SLIMLAB_WAIT="1", OPENBLAS_NUM_THREADS="1")
    for path in sorted(NOTEBOOKS.glob("*.ipynb")):
        if any(part in path.name for part in sys.argv[1:] or [""]):
            render(path)
            print(f"{path.name}: {path.stat().st_size // 1000} KB")
