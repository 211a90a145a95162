// Draws the output of map_data.py. Text goes in through textContent only, so names stay text.

// Folium's own popups, which users may add, need this much of jQuery.
window.$ = window.$ || (html => [...new DOMParser().parseFromString(html, "text/html").body.children]);

function geopmed(map, data) {
  "use strict";
  const say = data.labels, tint = data.colours;

  function make(tag, className, ...children) {
    const element = document.createElement(tag);
    if (className) element.className = className;
    element.append(...children.filter(child => child !== null));
    return element;
  }

  function chart(svg) {
    const element = make("div", "chart");
    element.innerHTML = svg;  // drawn by charts.py from numbers alone
    return element;
  }

  function table(rows, hasHeader = true) {
    const line = (cells, index) => make("tr", "", ...cells.map(cell => make(hasHeader && !index ? "th" : "td", "", cell)));
    return make("table", "", ...rows.map(line));
  }

  function points(deltas) {
    const result = [];
    for (let i = 0, x = 0, y = 0; i < deltas.length; i += 2) {
      x += deltas[i];
      y += deltas[i + 1];
      result.push(L.latLng(y / data.degree, x / data.degree));
    }
    return result;
  }

  function lines(packed) {
    const all = points(packed.deltas);
    let end = 0;
    return packed.counts.map(count => all.slice(end, end += count));
  }

  function renderer(name, zIndex) {
    Object.assign(map.createPane(name).style, {zIndex, pointerEvents: "none"});
    return L.canvas({pane: name, padding: 0.3});
  }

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

  const streets = lines(data.streets), dots = points(data.dots);
  const ground = renderer("ground", 340), roads = renderer("roads", 350), above = renderer("above", 360);
  const quiet = {interactive: false};
  // `plan` is what is drawn: the chosen plan, its "before", or the user's own changes to it.
  let chosen, plan, markers = [];
  const siteColour = site => site < 0 ? tint.none : plan.sites[site].colour;
  const streetWidth = () => Math.min(Math.max((map.getZoom() - 10) * 0.45, 0.9), 4);

  const isChanged = colour => tint.change.indexOf(colour) > 0;
  const strokeOf = color => ({color, weight: streetWidth() * (isChanged(color) ? 1.3 : 1)});

  function streetLayers(colourOf) {
    return bundles(streets, colourOf, (items, index) => L.polyline(items, {...quiet, renderer: roads, ...strokeOf(colourOf(index))}))
      .sort((one, other) => one.options.weight - other.options.weight);
  }

  function areas(shapes, style) {
    return shapes.map((rings, site) => L.polygon(lines(rings), {...quiet, fillColor: siteColour(site), ...style}));
  }

  function dot(index, style) {
    return L.circleMarker(dots[index], {...quiet, renderer: above, radius: data.dotSizes[index] / 10, ...style});
  }

  function flowLayers() {
    const own = lines(plan.flowLines);
    let next = 0;
    const items = plan.flowStreet.map(street => street < 0 ? own[next++] : streets[street]);
    const colourOf = index => siteColour(plan.flowSite[index]);
    return bundles(items, index => colourOf(index) + plan.flowWidth[index], (members, index) =>
      L.polyline(members, {...quiet, renderer: above, color: colourOf(index), weight: plan.flowWidth[index] * 1.1}));
  }

  // Each layer is built when it is first shown for the plan in hand.
  const layers = [];
  function layer(label, build, legend) {
    const group = L.layerGroup();
    const entry = {label, group, legend, refresh() {
      if (!map.hasLayer(group) || entry.built === plan) return;
      entry.built = plan;
      group.clearLayers();
      build().forEach(part => group.addLayer(part));
    }};
    group.on("add", entry.refresh);
    layers.push(entry);
    return entry;
  }

  function swatch(kind, colour) {
    const element = make("span", "swatch " + kind);
    element.style.setProperty("--colour", colour);
    return element;
  }

  const noSite = () => plan.streetSite.includes(-1) ? [[swatch("line", tint.none), say["No site in reach"]]] : [];
  const siteDots = colourOf => dots.map((_, index) => dot(index, {fillColor: colourOf(index), fillOpacity: 0.85, color: "#fff", weight: 0.5}));
  const [kind, coloured] = streets.length ? ["line", streetLayers] : ["dot", siteDots];
  const bySite = layer(say[streets.length ? "Streets by site" : "Demand by site"],
    () => coloured(index => siteColour((streets.length ? plan.streetSite : plan.dotSite)[index])),
    () => [[swatch(kind, siteColour(0)), say[streets.length ? "Streets take their nearest site's colour" : "Demand"]], ...noSite()]);
  const surface = data.surface, pictures = () => surface?.plans[data.plans.indexOf(chosen)];
  const picture = url => [L.imageOverlay(url, surface.bounds, {pane: "ground", className: "surface", zIndex: -1, opacity: 0.85})];
  const byCost = layer(say[surface ? "Time to the nearest site" : streets.length ? "Streets by travel cost" : "Demand by travel cost"],
    () => surface ? picture(plan.isBefore ? surface.before : pictures().cost) : coloured(index => tint.ramp[plan.band[index]] || tint.none),
    () => [...data.bands.map((band, index) => [swatch(surface ? "cell" : kind, tint.ramp[index]), band]), ...noSite()]);

  // Over streets, only the dots whose trips change are drawn.
  const isDrawn = change => change > 0 || !(plan.dotChange && streets.length);
  const changeColour = change => tint.change[Math.max(change, 0)];
  function changeLayers() {
    if (pictures()?.change) return picture(pictures().change);
    const style = index => ({radius: Math.max(data.dotSizes[index] / 10, 2.5), fillOpacity: 0.9, color: "#fff", weight: 0.5});
    return [
      ...streetLayers(index => changeColour(plan.streetChange ? plan.streetChange[index] : 0)),
      ...(plan.dotChange || []).flatMap((change, index) => isDrawn(change) ? [dot(index, {...style(index), fillColor: changeColour(change)})] : []),
    ];
  }
  const byChange = layer(say["Who gains"], changeLayers, () => [[1, say["Shorter trip"]], [2, say["Longer trip"]], [0, say["Same trip"]]]
    .filter(([change]) => isDrawn(change) && (plan.streetChange || plan.dotChange || []).includes(change))
    .map(([change, label]) => [swatch(pictures()?.change ? "cell" : plan.dotChange ? "dot" : "line", changeColour(change)), label]));
  const views = [...(data.plans.some(each => each.streetChange || each.dotChange || each.steps && streets.length) ? [byChange] : []), bySite, byCost];
  const firstView = () => ({change: byChange, site: bySite, cost: byCost}[data.firstView]);
  function showView(view) {
    views.forEach(each => each === view || map.removeLayer(each.group));
    map.addLayer(view.group);
  }

  const overlays = [];
  function overlay(label, wanted, isOn, build, mark) {
    if (!wanted) return;
    const entry = layer(label, build, () => mark ? [[mark(), label]] : []);
    overlays.push({...entry, isOn});
  }
  const anyPlan = test => data.plans.some(test);
  overlay(say["Catchments"], true, data.firstView === "site",
    () => plan.ground ? [plan.ground()] : [
      ...areas(plan.catchments, {renderer: ground, stroke: false, fillOpacity: 0.1}),
      // Over the streets, since in grey the borders alone tell the catchments apart.
      ...areas(plan.catchments, {renderer: above, color: tint.ink, weight: 1.2, opacity: 0.75, fill: false}),
    ]);
  overlay(say["Districts"], data.districts, true,
    () => [L.polyline(data.districts.flatMap(lines), {...quiet, renderer: above, color: tint.district, weight: 1.3, dashArray: "6 3"})],
    () => swatch("line", tint.district));
  overlay(say["Lines"], data.transit, true,
    () => [L.polyline(lines(data.transit.lines), {...quiet, renderer: above, color: tint.transit, weight: Math.max(streetWidth() * 0.8, 1), opacity: 0.7})],
    () => swatch("line", tint.transit));
  overlay(say["Stops"], data.transit, true,
    () => points(data.transit.stops).map(at => L.circleMarker(at,
      {...quiet, renderer: above, radius: streetWidth() * 1.3, stroke: false, fillColor: tint.transit, fillOpacity: 1})),
    () => swatch("dot", tint.transit));
  const transit = data.transit ? layers.slice(-2) : [];  // they grow with the zoom, as the streets do
  overlay(say["Demand"], streets.length, false, () => siteDots(index => siteColour(plan.dotSite[index])), () => swatch("dot", siteColour(0)));
  const areRinged = !streets.length || !anyPlan(each => each.unserved.length > data.mostRings);
  overlay(say["Unserved demand"], anyPlan(each => each.unserved.length + each.unservedBefore.length), true,
    () => plan.unserved.map(index => dot(index, areRinged
      ? {radius: 3.5, color: tint.unserved, weight: 2, fillColor: "#fff", fillOpacity: 1}
      : {stroke: false, fillColor: tint.unserved, fillOpacity: 0.6})),
    () => swatch(areRinged ? "ring" : "dot", tint.unserved));
  overlay(data.beyond, anyPlan(each => each.beyond.length), data.isAboutCover && !surface,
    () => plan.beyond.map(index => dot(index, {stroke: false, fillColor: tint.ink, fillOpacity: 0.55})), () => swatch("dot", tint.ink + "99"));
  overlay(say["Divided among sites"], anyPlan(each => each.dividedSite.length), true,
    () => plan.isBefore ? [] : lines(plan.dividedLines).flatMap((line, index) => [
      L.polyline(line, {...quiet, renderer: above, color: siteColour(plan.dividedSite[index]), weight: 1.8}),
      L.circleMarker(line[0], {...quiet, renderer: above, radius: 3, color: tint.ink, weight: 1.2, fillColor: "#fff", fillOpacity: 1}),
    ]), () => swatch("ring", tint.ink));
  overlay(say["Flows"], true, false, flowLayers, () => swatch("line wide", siteColour(0)));
  overlay(data.zoneLabel, anyPlan(each => each.zones.length), false,
    () => areas(plan.zones, {renderer: above, color: tint.ink, fillColor: tint.ink, weight: 1.5, dashArray: "4 3", fillOpacity: 0.12}), () => swatch("zone", tint.ink));
  overlay(say["Reciprocal forest"], anyPlan(each => each.forest), true,
    () => !plan.forest ? [] : [L.polyline(lines(plan.forest), {...quiet, renderer: above, color: tint.ink, weight: 0.8, opacity: 0.7})], () => swatch("line", tint.ink));

  for (const [kind, label] of [["closed", say["Closed site"]], ["competitors", say["Competitor"]]]) {
    overlay(label, anyPlan(each => each.others[kind]), true, () => (plan.others[kind] || []).map(site => {
      const icon = L.divIcon({html: swatch(kind, tint.unserved), className: "site other", iconSize: [16, 16]});
      return L.marker(site.at, {icon, title: site.name || label, keyboard: false, zIndexOffset: 500});
    }), () => swatch(kind, tint.unserved));
  }

  // The pixels between sites, were so many spread evenly over the whole map. Marks and names grow with it.
  function roomFor(count) {
    const size = map.project(data.bounds[1]).subtract(map.project(data.bounds[0]));
    return Math.max(Math.sqrt(Math.abs(size.x * size.y / count)), Math.max(Math.abs(size.x), Math.abs(size.y)) / count);
  }
  const ROOM_FOR_NAMES = 130;

  // Beside new or closed sites, those that stay are quiet.
  function sizeSites() {
    const old = roomFor(plan.sites.length), own = roomFor(plan.p), isQuiet = Boolean(chosen.comparison) && !plan.isBefore;
    const sizes = {
      new: own > 110 ? 28 : own > 62 ? 19 : own > 34 ? 9 : 5,
      existing: old > (isQuiet ? 200 : 50) ? 17 : old > 100 ? 12 : old > 45 ? 8 : 6,
    };
    for (const [kind, size] of Object.entries(sizes)) {
      page.style.setProperty(`--${kind}-size`, size + "px");
      page.style.setProperty(`--${kind}-text`, (size > 20 ? 13 : size > 15 ? 9 : 0) + "px");
    }
    page.classList.toggle("quiet", isQuiet);
    page.classList.toggle("by-site", map.hasLayer(bySite.group));
  }

  // New sites come first, so theirs are the names that find room.
  function nameLabels() {
    const least = ROOM_FOR_NAMES * (container.clientWidth > 640 ? 1 : 3);
    const namesOld = roomFor(plan.sites.length) > least * (plan.p ? 3 : 1), namesNew = roomFor(plan.p) > least;
    const taken = plan.sites.filter(site => !site.removed && !site.existing).map(site => map.project(site.at)).map(at => L.bounds(at.subtract([12, 12]), at.add([12, 12])));
    return plan.sites.filter(site => !site.removed && (site.existing ? namesOld : namesNew)).flatMap(site => {
      const at = map.project(site.at), wide = Math.min(6.2 * site.name.length + 8, 150) + 8;
      const side = [16, -16 - wide].find(left => !taken.some(box => box.overlaps(L.bounds(at.add([left, -9]), at.add([left + wide, 9])))));
      if (side === undefined) return [];
      taken.push(L.bounds(at.add([side, -9]), at.add([side + wide, 9])));
      const icon = L.divIcon({html: make("span", "", site.name), className: side < 0 ? "name left" : "name", iconSize: [wide, 18], iconAnchor: [-side, 9]});
      return [L.marker(site.at, {...quiet, icon, keyboard: false, zIndexOffset: 400})];
    });
  }
  overlay(say["Site names"], true, true, nameLabels);
  const names = layers.at(-1);

  function badge(site, index) {
    const element = make("span", site.existing ? "badge existing" : "badge new", String(index + 1));
    element.style.setProperty("--colour", site.colour);
    return element;
  }

  function drawSites() {
    markers.forEach(marker => marker && marker.remove());
    markers = plan.sites.map((site, index) => {
      if (site.removed) return null;
      const icon = L.divIcon({html: badge(site, index), className: "site", iconSize: [28, 28]});
      const card = () => make("div", "card", make("small", "", say[site.existing ? "Existing site" : "New site"] + " " + (index + 1)),
        make("h3", "", site.name), table(site.facts, false), ...whatIf.extras(index));
      const marker = L.marker(site.at, {icon, title: site.name, zIndexOffset: site.existing ? 0 : 1000, riseOnHover: true})
        .bindPopup(card, {minWidth: 200, offset: [0, -6]}).addTo(map);
      whatIf.equip(marker, index);
      return marker;
    });
    sizeSites();
  }

  function siteTable() {
    const element = table([["", say["Site"], say["Served"], say["Mean"]],
      ...chosen.sites.map((site, index) => [badge(site, index), site.name, site.facts[0][1], site.facts[1][1]])]);
    element.className = "sites";
    return withChoice(element, index => {
      const marker = markers[index];
      if (!marker) return;
      const area = L.latLngBounds(points(chosen.catchments[index].deltas)).extend(marker.getLatLng());
      const zoom = Math.min(Math.max(map.getBoundsZoom(area), homeZoom + 1), 19);
      map.setView(marker.getLatLng(), zoom, {animate: false});
      marker.openPopup();
    });
  }

  function withChoice(element, choose) {
    [...element.rows].slice(1).forEach((row, index) => {
      row.tabIndex = 0;
      row.onclick = () => choose(index, row);
      row.onkeydown = event => event.key === "Enter" && row.click();
    });
    return element;
  }

  // The sites that are open after a step and, where the page has the routes, the streets that gain by it.
  function stepTable() {
    const element = table(chosen.steps.table.map((cells, place) => [place ? badge(chosen.sites[place - 1], place - 1) : "", ...cells]));
    element.className = "sites steps";
    return withChoice(element, async (step, row) => {
      const isShown = row.hasAttribute("aria-current");
      whatIf.stop();
      const sites = chosen.sites.map((site, index) => ({...site, removed: !site.existing && index > step, facts: []}));
      const trips = isShown ? null : await whatIf.step(step);
      display(isShown ? chosen : {...chosen, sites, ...trips});
      if (!isShown) row.setAttribute("aria-current", "step");
      if (trips || isShown) showView(trips ? byChange : firstView());
    });
  }

  const heading = make("header"), answer = make("div", "answer"), headline = make("div", "figures"), body = make("div");
  const chooser = make("select", "", ...data.plans.map(each => make("option", "", each.choice)));
  const sweep = data.sweep && chart(data.sweep);
  const section = (title, ...content) => make("section", "", make("h2", "", title), ...content);
  const note = text => text ? make("p", "note", text) : null;
  const whatIf = geopmedWhatIf(map, data, {make, table, lines, streets, display, plan: () => chosen});
  const panel = make("aside", "panel", heading,
    sweep && section(data.sweepTitle, make("label", "chooser", data.sweptLabel, chooser), sweep, note(data.sweepNote)), answer, whatIf.element, headline, body);

  function fillPanel() {
    heading.replaceChildren(make("small", "", data.place), make("h1", "", data.title || plan.title), make("p", "", `${plan.question} ${data.subtitle}.`));
    answer.replaceChildren(...plan.lead.map(text => make("p", "", text)));
    headline.replaceChildren(...plan.figures.map(([label, value]) => make("div", "", make("b", "", value), label)));
    body.replaceChildren(...[
      plan.steps && section(say["One site at a time"], stepTable(),
        make("p", "note", `${say["Choose a step to see it on the map."]} ${plan.steps.note}`)),
      make("p", "quality", plan.quality),
      ...plan.checks.map(text => make("p", "", text)),
      plan.caveats.length && section(say["What this rests on"], make("ul", "caveats", ...plan.caveats.map(text => make("li", "", text)))),
      data.note && make("p", "note", data.note),
      plan.comparison && section(say["Before and after"], table(plan.comparison), note(plan.samePeople)),
      section(data.chartTitle, chart(plan.chart)),
      section(say["Sites"], siteTable()),
      ...Object.entries(plan.groups).map(([title, rows]) => section(title, table(rows))),
    ].filter(Boolean));
  }

  const legendRows = make("div");
  const legend = make("details", "legend", make("summary", "", say["Legend"]), legendRows);
  function fillLegend() {
    const kinds = [["New site", false], ["Existing site", true]].filter(([, existing]) => plan.sites.some(site => site.existing === existing && !site.removed));
    const rows = kinds.map(([label, existing]) => [swatch(existing ? "existing" : "new", siteColour(0)), say[label]]);
    layers.filter(entry => map.hasLayer(entry.group)).forEach(entry => rows.push(...entry.legend()));
    legendRows.replaceChildren(...rows.map(row => make("div", "", ...row)));
  }

  const moments = make("div", "moments", ...["Before", "After"].map(label =>
    Object.assign(make("button", "", say[label]), {type: "button", onclick: () => showMoment(label === "Before")})));
  function showMoment(isBefore) {
    whatIf.stop();
    const reopened = (chosen.others.closed || []).map(site => ({...site, name: site.name || "", existing: true, colour: tint.unserved, facts: []}));
    display(!isBefore ? chosen : {
      ...chosen, isBefore, band: chosen.bandBefore, streetChange: null, dotChange: null, catchments: [], zones: [], flowStreet: [], forest: null, unserved: chosen.unservedBefore, beyond: [],
      streetSite: chosen.bandBefore.map(band => Math.min(band, 0)), dotSite: chosen.dotSite.map(() => -1), others: {competitors: chosen.others.competitors},
      sites: [...chosen.sites.map(site => ({...site, removed: !site.existing, facts: []})), ...reopened],
    });
    showView(byCost);  // only costs can be compared
  }
  map.on("baselayerchange", event => event.layer !== byCost.group && plan.isBefore ? display(chosen) : sizeSites());

  function display(view, focused = -1) {
    plan = view;
    body.querySelector("[aria-current]")?.removeAttribute("aria-current");
    layers.forEach(entry => entry.refresh());
    drawSites();
    fillLegend();
    moments.hidden = !chosen.bandBefore;
    [...moments.children].forEach((button, place) => button.setAttribute("aria-pressed", !place === !!view.isBefore));
    if (markers[focused]) markers[focused].getElement().focus({preventScroll: true});
  }

  function show(index) {
    whatIf.stop();
    display(chosen = data.plans[chooser.selectedIndex = index]);
    fillPanel();
    if (sweep) sweep.querySelectorAll("circle").forEach((circle, place) => circle.setAttribute("r", place === index ? 5.5 : 3));
  }
  chooser.onchange = () => show(chooser.selectedIndex);
  if (sweep) sweep.querySelectorAll("circle").forEach((circle, place) => circle.onclick = () => show(place));

  const container = map.getContainer(), page = make("div", "geopmed");
  container.replaceWith(page);
  page.append(panel, container);
  document.documentElement.lang = data.lang;
  document.querySelector("meta[name=viewport]").content = "width=device-width, initial-scale=1";

  // The new and the closed sites and all whose trips change, with some of the town around them.
  function answerBounds() {
    const whole = L.latLngBounds(data.bounds), [first] = data.plans;
    if (data.firstView !== "change" || data.plans.length > 1) return whole;
    const places = first.streetChange ? streets.map(line => line[0]) : dots, changed = first.streetChange || first.dotChange;
    const marks = [...first.sites.filter(site => !site.existing), ...(first.others.closed || [])].map(site => L.latLng(site.at));
    const answer = L.latLngBounds([...marks, ...places.filter((_, index) => changed[index] > 0)]);
    const span = whole.getSouthWest().distanceTo(whole.getNorthEast());
    answer.extend(answer.getCenter().toBounds(span / 4));
    return map.getBoundsZoom(answer.pad(0.15)) > map.getBoundsZoom(whole) ? answer.pad(0.15) : whole;
  }

  function fit(bounds = data.bounds) {
    map.invalidateSize({animate: false});
    const besideControls = container.clientWidth > 800 || page.classList.contains("printing") ? 190 : 16;
    map.fitBounds(bounds, {paddingTopLeft: [16, data.plans[0].bandBefore ? 56 : 16], paddingBottomRight: [besideControls, 16], animate: false});
  }
  fit();
  const homeZoom = map.getZoom(), isRoomy = container.clientWidth > 640;
  fit(answerBounds());
  show(Math.floor(data.plans.length / 2));
  if (data.boundary) L.polyline(lines(data.boundary), {...quiet, renderer: ground, color: "#6b7480", weight: 1, dashArray: "5 4"}).addTo(map);
  showView(firstView());
  sizeSites();
  overlays.filter(entry => entry.isOn).forEach(entry => entry.group.addTo(map));

  const credit = '© <a href="https://www.openstreetmap.org/copyright">OpenStreetMap</a> ' + say["contributors"];
  map.attributionControl.setPrefix(isRoomy && 'geopmed · <a href="https://leafletjs.com">Leaflet</a>');
  map.attributionControl.addAttribution(data.isOsm ? credit : say["Tiles"] + " " + credit);
  data.credits.forEach(text => map.attributionControl.addAttribution(make("span", "", text).innerHTML));
  const tiles = L.tileLayer(data.tiles, {maxZoom: 19, opacity: 0.6, referrerPolicy: "origin"});
  const named = entries => Object.fromEntries(entries.map(entry => [entry.label, entry.group]));
  L.control.layers(named(views), {...named(overlays), [say["Background map (online)"]]: tiles}, {collapsed: !isRoomy}).addTo(map);
  L.control.scale({imperial: false}).addTo(map);
  L.DomEvent.disableClickPropagation(moments);
  Object.assign(L.control({position: "topleft"}), {onAdd: () => moments}).addTo(map);
  container.setAttribute("aria-label", say["Map"]);
  legend.open = isRoomy;
  L.DomEvent.disableClickPropagation(legend);
  Object.assign(L.control({position: "bottomright"}), {onAdd: () => legend}).addTo(map);
  fillLegend();

  map.on("baselayerchange overlayadd overlayremove", fillLegend);
  // Flows run along the streets, which fade so as not to hide the thinner ones.
  map.on("overlayadd overlayremove", event => {
    if (event.name === say["Flows"]) map.getPane("roads").style.opacity = event.type === "overlayadd" ? 0.25 : 1;
  });
  map.on("zoomend", () => {
    views.forEach(entry => entry.group.eachLayer(part => part instanceof L.Polyline && part.setStyle(strokeOf(part.options.color))));
    sizeSites();
    [names, ...transit].forEach(entry => Object.assign(entry, {built: null}).refresh());
  });

  // Browsers lay out the printed page after this event, so the map is given its paper size by hand first.
  let onScreen;
  addEventListener("beforeprint", () => {
    onScreen = {bounds: map.getBounds(), centre: map.getCenter(), zoom: map.getZoom(), legend: legend.open};
    page.classList.add("printing");
    legend.open = true;
    fit();
    if (onScreen.zoom > homeZoom) map.fitBounds(onScreen.bounds, {animate: false});
  });
  addEventListener("afterprint", () => {
    page.classList.remove("printing");
    legend.open = onScreen.legend;
    map.invalidateSize({animate: false}).setView(onScreen.centre, onScreen.zoom, {animate: false});
  });
}
