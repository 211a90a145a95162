// The names of the sites and the districts that find room in the part of the map that shows.
function geopmedNames(map, data, host) {
  "use strict";
  const {make} = host, pen = make("canvas").getContext("2d");
  const ROOM_FOR_NAMES = 130, HEIGHT = 18, BESIDE = 16, WIDEST = 360, CUT_TO = 150;
  pen.font = '600 11px system-ui, "Segoe UI", sans-serif';
  const widthOf = name => Math.ceil(pen.measureText(name).width) + 10;

  return () => {
    const view = host.view(), frame = L.bounds([0, 0], map.getSize()), toScreen = place => map.latLngToContainerPoint(place);
    const open = view.sites.filter(site => !site.removed && frame.contains(toScreen(site.at)));
    const taken = open.filter(site => !site.existing || site.enlarged).map(site => toScreen(site.at)).map(at => L.bounds(at.subtract([12, 12]), at.add([12, 12])));
    const corner = map.getContainer().getBoundingClientRect();
    for (const control of map.getContainer().querySelectorAll(".leaflet-control")) {
      const {left, top, right, bottom} = control.getBoundingClientRect();
      taken.push(L.bounds([left - corner.left, top - corner.top], [right - corner.left, bottom - corner.top]));
    }

    // At the first of these offsets and widths that is in the frame, and clear of all that has its place.
    function label(name, place, className, tries) {
      const at = toScreen(place), boxOf = ([left, top, wide]) => L.bounds(at.add([left, top]), at.add([left + wide, top + HEIGHT]));
      const found = tries.find(each => frame.contains(boxOf(each)) && !taken.some(box => box.overlaps(boxOf(each))));
      if (!found) return [];
      taken.push(boxOf(found));
      const icon = L.divIcon({html: make("span", "", name), className, iconSize: [found[2], HEIGHT], iconAnchor: [-found[0], -found[1]]});
      return [L.marker(place, {icon, interactive: false, keyboard: false, zIndexOffset: 400})];
    }

    // New sites come first, so theirs are the names that find room. A name is cut only if it fits on no side.
    const least = ROOM_FOR_NAMES * (frame.max.x > 640 ? 1 : 3), {p} = host.plan();
    const namesOld = host.roomFor(view.sites.length) > least * (p ? 3 : 1), namesNew = host.roomFor(p) > least;
    const sides = wide => [[BESIDE, -HEIGHT / 2], [-BESIDE - wide, -HEIGHT / 2], [-wide / 2, BESIDE], [-wide / 2, -BESIDE - HEIGHT]].map(offset => [...offset, wide]);
    const sites = open.filter(site => site.existing && !site.enlarged ? namesOld : namesNew)
      .flatMap(site => label(site.name, site.at, "name", [WIDEST, CUT_TO].flatMap(most => sides(Math.min(widthOf(site.name), most)))));

    const pixelsADegree = map.options.crs.scale(map.getZoom()) / 360;
    const districts = data.districtNames.flatMap(({name, at, degrees}) => {
      const wide = Math.min(widthOf(name), WIDEST), tries = [0, 1.5, -1.5, 3, -3].map(lower => [-wide / 2, (lower - 0.5) * HEIGHT, wide]);
      return wide > 1.5 * degrees * pixelsADegree ? [] : label(name, at, "name district", tries);
    });
    return {sites, districts};
  };
}
