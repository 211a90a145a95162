// The map's layers and their legend. `host` is from map.js, and `host.view()` is what is drawn.
function geopmedLayers(map, data, host) {
  "use strict";
  const {make, points, lines, streets, dots, view} = host, say = data.labels, tint = data.colours;

  function renderer(name, zIndex) {
    Object.assign(map.createPane(name).style, {zIndex, pointerEvents: "none"});
    return L.canvas({pane: name, padding: 0.3});
  }
  const ground = renderer("ground", 340), roads = renderer("roads", 350), above = renderer("above", 360);
  const quiet = {interactive: false}, anyPlan = test => data.plans.some(test);
  const siteColour = site => site < 0 ? tint.none : view().sites[site].colour;
  const streetWidth = () => Math.min(Math.max((map.getZoom() - 10) * 0.45, 0.9), 4);

  // One Leaflet layer for each style, not each street, is what keeps a whole city quick.
  function bundles(items, keyOf, layerOf) {
    const groups = new Map();
    items.forEach((item, index) => {
      const key = keyOf(index);
      if (!groups.has(key)) groups.set(key, {index, items: []});
      groups.get(key).items.push(item);
    });
    return [...groups.values()].map(group => layerOf(group.items, group.index));
  }

  function strokeOf(shade) {
    const weight = streetWidth() * (shade.is_bold ? 1.3 : 1);
    return {shade, weight, color: shade.colour, dashArray: shade.is_dotted ? `0.1 ${2 * weight}` : null};
  }

  function streetLayers(shadeOf) {
    return bundles(streets, index => shadeOf(index).colour, (items, index) => L.polyline(items, {...quiet, renderer: roads, ...strokeOf(shadeOf(index))}))
      .sort((one, other) => one.options.weight - other.options.weight);
  }

  const areas = (shapes, style) => shapes.map((rings, site) => L.polygon(lines(rings), {...quiet, fillColor: siteColour(site), ...style}));
  const dot = (index, style) => L.circleMarker(dots[index], {...quiet, renderer: above, radius: data.dotSizes[index] / 10, ...style});
  const filled = (index, colour, renderer = above) => dot(index, {renderer, radius: Math.max(data.dotSizes[index] / 10, 2), fillColor: colour, fillOpacity: 1, color: "#fff", weight: 0.5});
  const picture = url => L.imageOverlay(url, data.surface.bounds, {pane: "ground", className: "surface", zIndex: -1, opacity: 0.85});

  function swatch(kind, colour) {
    const element = make("span", "swatch " + kind);
    element.style.setProperty("--colour", colour);
    return element;
  }

  // A layer is built when it is first shown for the view in hand. One that `has` nothing to draw there is not offered.
  const layers = [];
  function layer(label, has, build, legend, isOn = true) {
    const group = L.layerGroup();
    const entry = {label, group, has, legend, isOn, refresh() {
      if (!map.hasLayer(group) || entry.built === view()) return;
      entry.built = view();
      group.clearLayers();
      if (has(view())) build(view()).forEach(part => group.addLayer(part));
    }};
    group.on("add", entry.refresh);
    layers.push(entry);
    return entry;
  }

  // --- The ways to colour the map. Each colours the streets, the cells of a surface, or the demand.
  const NO_TRIP = data.bands.at(-1), isOfDemand = data.coloured === "demand";
  const mark = {streets: "line", surface: "cell", demand: "dot"}[data.coloured];
  const keyOf = shade => [swatch(shade.is_dotted ? "line dotted" : mark, shade.colour), shade.label];
  const bareGround = () => [...streetLayers(() => ({colour: tint.bare})), ...data.surface?.ground ? [picture(data.surface.ground)] : []];
  const demandLayers = (kinds, colourOf) => [...bareGround(), ...kinds.flatMap((kind, index) => kind < 0 ? [] : [filled(index, colourOf(kind), roads)])];

  function inClasses(kinds, shades) {
    if (data.coloured === "surface") return [picture(kinds)];
    return isOfDemand ? demandLayers(kinds, kind => shades[kind].colour) : streetLayers(index => shades[Math.max(kinds[index], 0)]);
  }

  const byChange = layer(say["Who gains"], each => each.change && each.baseline, each => inClasses(each.change, data.changes),
    each => [[make("i", "", each.baseline)], ...each.kinds.map(kind => keyOf(data.changes[kind]))]);
  const hasStreetSites = data.coloured === "streets";
  const bySite = layer(say[hasStreetSites ? "Streets by site" : "Demand by site"], each => each.dotSite,
    each => hasStreetSites ? streetLayers(index => each.streetSite[index] < 0 ? NO_TRIP : {colour: siteColour(each.streetSite[index])}) : demandLayers(each.dotSite, siteColour),
    each => hasStreetSites
      ? [[swatch("line", siteColour(0)), say["Streets take their nearest site's colour"]], ...each.streetSite.includes(-1) ? [keyOf(NO_TRIP)] : []]
      : [[swatch("dot", siteColour(0)), say["Demand"]]]);
  const byCost = layer(say[{streets: "Streets by travel cost", surface: "Time to the nearest site", demand: "Demand by travel cost"}[data.coloured]],
    () => true, each => inClasses(each.band, data.bands),
    each => data.bands.filter((shade, band) => shade !== NO_TRIP || hasStreetSites && each.band.includes(band)).map(keyOf));
  // The dots grow with the zoom, to cover their ground. The darkest lie on top.
  function shortageLayers(each) {
    const drawn = [...each.shortage.keys()].filter(index => each.shortage[index] >= 0).sort((one, other) => each.shortage[one] - each.shortage[other]);
    const least = Math.max(1.5, 1.6 * streetWidth(), Math.min(host.roomFor(dots.length) / 4, 8));
    const style = index => ({renderer: roads, radius: Math.max(data.dotSizes[index] / 10, least), stroke: false, fillOpacity: 1});
    return [...bareGround(), ...drawn.map(index => dot(index, {...style(index), fillColor: data.shortages[each.shortage[index]].colour}))];
  }

  const byShortage = layer(say["Who is short"], each => each.shortage, shortageLayers,
    () => [[make("i", "", data.average)], ...data.shortages.map(shade => [swatch("dot", shade.colour), shade.label])]);
  const colourings = [...layers];

  // --- What lies over them.
  function overlay(label, has, build, key, isOn) {
    return layer(label, has, build, () => key ? [[key(), label]] : [], isOn);
  }

  function flowLayers(each) {
    const own = lines(each.flowLines);
    let next = 0;
    const items = each.flowStreet.map(street => street < 0 ? own[next++] : streets[street]);
    const colourOf = index => siteColour(each.flowSite[index]);
    return bundles(items, index => colourOf(index) + each.flowWidth[index], (members, index) =>
      L.polyline(members, {...quiet, renderer: above, color: colourOf(index), weight: each.flowWidth[index] * 1.1}));
  }

  overlay(say["Catchments"], each => each.ground || each.catchments?.length, each => each.ground ? [each.ground()] : [
    ...areas(each.catchments, {renderer: ground, stroke: false, fillOpacity: 0.1}),
    // Over the streets, since in grey the borders alone tell the catchments apart.
    ...areas(each.catchments, {renderer: above, color: tint.ink, weight: 1.2, opacity: 0.75, fill: false}),
  ], null, data.firstView === "site");
  // Each is tinted, so the ground within a smaller limit is darker.
  data.isochroneLabels.forEach((label, limit, {length}) => {
    const opacity = data.isochroneTint / Math.max(length, 2), alpha = Math.round(255 * opacity * (length - limit)).toString(16).padStart(2, "0");
    const style = {...quiet, renderer: ground, color: tint.isochrone, weight: 0.7, opacity: 0.6, fillOpacity: opacity};
    overlay(label, each => each.isochrones, each => [L.polygon(lines(each.isochrones[limit]), style)], () => swatch("cell", tint.isochrone + alpha), data.firstView === "shortage");
  });

  let reach = null;  // of the site whose card is open
  function showReach(site) {
    reach?.remove();
    const style = {...quiet, renderer: above, color: tint.ink, weight: 3, fillOpacity: 0.08};
    reach = site < 0 || !data.siteReach ? null : L.polygon(lines(data.siteReach.outlines[site]), style).addTo(map);
    fillLegend();
  }

  // A named line keeps to a lane beside its street, so that lines on one street all show.
  function serviceLayers() {
    const {named, hasMore} = host.plan().service, width = Math.max(streetWidth(), 2.5), style = {...quiet, renderer: above};
    const lanes = named.map(line => lines(line.hops).map(hop => {
      const [from, to] = hop.map(place => map.project(place)), along = to.subtract(from);
      const aside = L.point(-along.y, along.x).multiplyBy(line.lane * (width + 1) / (from.distanceTo(to) || 1));
      return [from, to].map(end => map.unproject(end.add(aside)));
    }));
    return [
      ...hasMore ? [L.polyline(lines(data.transit.lines), {...style, color: tint.transit, weight: 1, opacity: 0.6})] : [],
      L.polyline(lanes.flat(), {...style, color: tint.ink, weight: width + 2}),
      ...lanes.map((hops, place) => L.polyline(hops, {...style, color: named[place].colour, weight: width})),
    ];
  }

  function serviceLegend() {
    const {named, hasMore} = host.plan().service, others = [swatch("line thin", tint.transit), say[named.length ? "Other lines" : "Lines"]];
    return [...named.map(line => [swatch("route", line.colour), line.name]), ...hasMore ? [others] : []];
  }

  const stopStyle = () => ({...quiet, renderer: above, radius: streetWidth() * 1.3, color: tint.ink, weight: streetWidth() / 2, fillColor: "#fff", fillOpacity: 1});
  const districts = overlay(say["Districts"], () => data.districts,
    () => [L.polyline(data.districts.flatMap(lines), {...quiet, renderer: above, color: tint.district, weight: 1.3, dashArray: "6 3"}), ...host.names().districts],
    () => swatch("line", tint.district));
  const scaled = [  // they grow with the zoom, as the streets do
    layer(say["Lines"], () => data.transit, serviceLayers, serviceLegend, data.firstView !== "shortage"),
    overlay(say["Stops"], () => data.transit, () => points(data.transit.stops).map(at => L.circleMarker(at, stopStyle())), () => swatch("ring thin", tint.ink), data.firstView !== "shortage"),
  ];
  overlay(say["Demand"], each => hasStreetSites && each.dotSite, each => each.dotSite.flatMap((site, index) => site < 0 ? [] : [filled(index, siteColour(site))]), () => swatch("dot", siteColour(0)), false);
  const [far, full] = data.unserved, areRinged = !streets.length || !anyPlan(each => each.unserved.length > data.mostRings);
  overlay(full.label, each => each.noPlace?.length, each => each.noPlace.map(index => filled(index, full.colour)), () => swatch("dot", full.colour));
  overlay(far.label, each => each.unserved.length,
    each => each.unserved.map(index => dot(index, areRinged ? {radius: 3.5, color: far.colour, weight: 2, fill: false} : {stroke: false, fillColor: far.colour, fillOpacity: 0.6})),
    () => swatch(areRinged ? "ring" : "dot", far.colour));
  overlay(data.beyond, each => each.beyond.length, each => each.beyond.map(index => dot(index, {stroke: false, fillColor: tint.ink, fillOpacity: 0.55})),
    () => swatch("dot", tint.ink + "99"), data.isAboutCover && !data.surface);
  overlay(say["Divided among sites"], each => each.dividedSite?.length, each => lines(each.dividedLines).flatMap((line, index) => [
    L.polyline(line, {...quiet, renderer: above, color: siteColour(each.dividedSite[index]), weight: 1.8}),
    L.circleMarker(line[0], {...quiet, renderer: above, radius: 3, color: tint.ink, weight: 1.2, fillColor: "#fff", fillOpacity: 1}),
  ]), () => swatch("ring", tint.ink));
  const flows = overlay(say["Flows"], each => each.flowStreet?.length, flowLayers, () => swatch("line wide", siteColour(0)), false);
  overlay(data.zoneLabel, each => each.zones?.length,
    each => areas(each.zones, {renderer: above, color: tint.ink, fillColor: tint.ink, weight: 1.5, dashArray: "4 3", fillOpacity: 0.12}), () => swatch("zone", tint.ink), false);
  overlay(say["Reciprocal forest"], each => each.forest?.counts.length,
    each => [L.polyline(lines(each.forest), {...quiet, renderer: above, color: tint.ink, weight: 0.8, opacity: 0.7})], () => swatch("line", tint.ink));
  for (const [kind, label] of [["closed", say["Closed site"]], ["competitors", say["Competitor"]]]) {
    overlay(label, each => each.others[kind]?.length, each => each.others[kind].map(site => {
      const icon = L.divIcon({html: swatch(kind, tint.closed), className: "site other", iconSize: [16, 16]});
      return L.marker(site.at, {icon, title: site.name || label, keyboard: false, zIndexOffset: 500});
    }), () => swatch(kind, tint.closed));
  }
  const named = [districts, overlay(say["Site names"], () => true, () => host.names().sites)];

  // --- The switches and the legend. Each names only what the view in hand draws.
  const legendRows = make("div"), legend = make("details", "legend", make("summary", "", say["Legend"]), legendRows);
  const tiles = L.tileLayer(data.tiles, {maxZoom: 19, opacity: 0.6, referrerPolicy: "origin"});
  const switches = L.control.layers(null, null, {collapsed: map.getContainer().clientWidth <= 800});
  let wanted = {shortage: byShortage, change: byChange, site: bySite, cost: byCost}[data.firstView], isSwitching = false;

  function fillLegend() {
    const each = view(), kinds = {new: "New site", enlarged: "Enlarged site", existing: "Existing site"};
    const shown = new Set(each.sites.filter(site => !site.removed).map(site => site.enlarged ? "enlarged" : site.existing ? "existing" : "new"));
    const rows = Object.entries(kinds).filter(([kind]) => shown.has(kind)).map(([kind, label]) => [swatch(kind, siteColour(0)), say[label]]);
    layers.filter(entry => map.hasLayer(entry.group) && entry.has(each)).forEach(entry => rows.push(...entry.legend(each)));
    if (reach) rows.push([swatch("reach", tint.ink), data.siteReach.label]);
    legendRows.replaceChildren(...rows.map(row => make("div", "", ...row)));
    // Flows run along the streets, which fade so as not to hide the thinner ones.
    map.getPane("roads").style.opacity = map.hasLayer(flows.group) && flows.has(each) ? 0.25 : 1;
    host.page.classList.toggle("by-site", map.hasLayer(bySite.group));
  }

  const rebuild = entry => Object.assign(entry, {built: null}).refresh();

  // The reader's choice of colours comes back with the next view that has it.
  function refresh() {
    const shown = wanted.has(view()) ? wanted : byCost;
    isSwitching = true;
    colourings.forEach(entry => entry === shown || map.removeLayer(entry.group));
    map.addLayer(shown.group);
    isSwitching = false;
    layers.forEach(entry => {
      entry.refresh();
      switches.removeLayer(entry.group);
      if (entry.has(view())) colourings.includes(entry) ? switches.addBaseLayer(entry.group, entry.label) : switches.addOverlay(entry.group, entry.label);
    });
    switches.removeLayer(tiles).addOverlay(tiles, say["Background map (online)"]);
    fillLegend();
    named.forEach(rebuild);  // they keep clear of the switches and the legend
  }

  function start() {
    if (data.boundary) L.polyline(lines(data.boundary), {...quiet, renderer: ground, color: "#6b7480", weight: 1, dashArray: "5 4"}).addTo(map);
    layers.filter(entry => entry.isOn && !colourings.includes(entry)).forEach(entry => entry.group.addTo(map));
    switches.addTo(map).getContainer().querySelector("a").title = say["Layers"];
    refresh();
    map.on("baselayerchange", event => isSwitching || (wanted = colourings.find(entry => entry.group === event.layer)));
    map.on("baselayerchange overlayadd overlayremove", fillLegend);
    map.on("zoomend", () => {
      colourings.forEach(entry => entry.group.eachLayer(part => part.options.shade && part.setStyle(strokeOf(part.options.shade))));
      [...scaled, byShortage].forEach(rebuild);
    });
    map.on("moveend", () => named.forEach(rebuild));
  }

  return {legend, refresh, start, showReach, showCosts: () => wanted = wanted === byShortage ? wanted : byCost};
}
