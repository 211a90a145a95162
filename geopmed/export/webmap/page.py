"""The Folium map, with Leaflet and all data inside the page."""

import base64
import json
import re
from html import escape
from importlib import resources
from pathlib import Path
from typing import Any

import folium
from branca.element import Element, MacroElement
from xstatic.pkg import leaflet

_SCRIPTS = ("map.js", "layers.js", "names.js", "panel.js", "routes.js", "what_if.js")


class _Verbatim(Element):
    """Text that is not compiled as a template, as branca would otherwise do to users' names."""

    def __init__(self, text: str) -> None:
        super().__init__()
        self._text = text

    def render(self, **kwargs: Any) -> str:
        return self._text


class _Drawing(MacroElement):
    def __init__(self, data: dict[str, Any]) -> None:
        super().__init__()
        # "<" could close the script; JSON has one only inside strings, where the escape means the same.
        self._json = json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")

    def render(self, **kwargs: Any) -> Any:
        page: Any = self.get_root()
        owner: Any = self._parent
        page.header.add_child(_Verbatim(_head()), name="geopmed", index=1)
        page.script.add_child(_Verbatim(f"geopmed({owner.get_name()}, {self._json});"), name=self.get_name())


def map_of(data: dict[str, Any]) -> folium.Map:
    """The page for what `map_data` gives."""
    (south, west), (north, east) = data["bounds"]
    webmap = folium.Map(
        [(south + north) / 2, (west + east) / 2], tiles=None, prefer_canvas=True, zoom_snap=0.25, max_zoom=19
    )
    # Set on the instance: the class's lists are shared by every map in the process.
    webmap.default_js, webmap.default_css = [], []
    vars(webmap)["glyphicons_css"] = ""
    page: Any = webmap.get_root()
    title = escape(data["title"] or data["place"] or data["plans"][-1]["title"])
    page.header.add_child(_Verbatim(f'<title>{title}</title><link rel="icon" href="data:,">'), name="title")
    webmap.add_child(_Drawing(data))
    return webmap


def save_map(data: dict[str, Any], path: Path) -> None:
    map_of(data).save(path)


def _head() -> str:
    folder, ours = Path(leaflet.BASE_DIR), resources.files(__package__)

    def image(name: str) -> str:
        return "data:image/png;base64," + base64.b64encode((folder / "images" / name).read_bytes()).decode()

    style = re.sub(
        r"url\(images/(.+?)\)", lambda found: f"url({image(found[1])})", (folder / "leaflet.css").read_text("utf-8")
    )
    script = re.sub(r"//# sourceMappingURL=\S+", "", (folder / "leaflet.js").read_text("utf-8"))
    icons = {
        "iconUrl": image("marker-icon.png"),
        "iconRetinaUrl": image("marker-icon-2x.png"),
        "shadowUrl": image("marker-shadow.png"),
    }
    return (
        f"<style>{style}{ours.joinpath('map.css').read_text('utf-8')}</style><script>{script}</script>"
        "<script>L.Marker.prototype.options.icon = "
        f"L.icon({{...L.Icon.Default.prototype.options, ...{json.dumps(icons)}}});\n"
        f"{''.join(ours.joinpath(name).read_text('utf-8') for name in _SCRIPTS)}</script>"
    )
