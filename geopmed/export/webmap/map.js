// Draws the output of map_data.py. Text goes in through textContent only, so names stay text.

// Folium's own popups, which users may add, need this much of jQuery.
window.$ = window.$ || (html => [...new DOMParser().parseFromString(html, "text/html").body.children]);

function geopmed(map, data) {
  "use strict";
  const say = data.labels;

  function make(tag, className, ...children) {
    const element = document.createElement(tag);
    if (className) element.className = className;
    element.append(...children.filter(child => child !== null));
    return element;
  }

  function table(rows, hasHeader = true) {
    const line = (cells, index) => make("tr", "", ...cells.map(cell => make(hasHeader && !index ? "th" : "td", "", cell)));
    return make("table", "", ...rows.map(line));
  }

  const note = text => text ? make("p", "note", text) : null;
  const format = (value, digits) => value.toLocaleString(data.lang === "en" ? "en" : "pt", {minimumFractionDigits: digits, maximumFractionDigits: digits});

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

  const streets = lines(data.streets), dots = points(data.dots), container = map.getContainer(), page = make("div", "geopmed");
  // `view` is what is drawn and described. Its `kind` is the chosen "plan", its "before", a "step" of it, "yours", or the
  // name of one of its sets of trips: a mode or a scenario.
  let plan, view, markers = [];

  // The pixels between sites, were so many spread evenly over the whole map. Marks and names grow with it.
  function roomFor(count) {
    const size = map.project(data.bounds[1]).subtract(map.project(data.bounds[0]));
    return Math.max(Math.sqrt(Math.abs(size.x * size.y / count)), Math.max(Math.abs(size.x), Math.abs(size.y)) / count);
  }

  // Beside new or closed sites, those that stay are quiet.
  function sizeSites() {
    const old = roomFor(view.sites.length), own = roomFor(plan.actions?.rows.length ?? plan.p), isQuiet = Boolean(plan.comparison) && view.kind !== "before";
    const sizes = {
      new: own > 110 ? 28 : own > 62 ? 19 : own > 34 ? 9 : 5,
      existing: old > (isQuiet ? 200 : data.coloured === "demand" ? 100 : 50) ? 17 : old > 100 ? 12 : old > 45 ? 8 : 6,
    };
    for (const [kind, size] of Object.entries(sizes)) {
      page.style.setProperty(`--${kind}-size`, size + "px");
      page.style.setProperty(`--${kind}-text`, (size > 20 ? 13 : size > 15 ? 9 : 0) + "px");
    }
    page.classList.toggle("quiet", isQuiet);
  }

  function badge(site, index) {
    const element = make("span", site.enlarged ? "badge enlarged" : site.existing ? "badge existing" : "badge new", String(index + 1));
    element.style.setProperty("--colour", site.colour);
    return element;
  }

  function drawSites() {
    markers.forEach(marker => marker && marker.remove());
    markers = view.sites.map((site, index) => {
      if (site.removed) return null;
      const icon = L.divIcon({html: badge(site, index), className: "site", iconSize: [28, 28]});
      const card = () => make("div", "card", make("small", "", say[site.enlarged ? "Enlarged site" : site.existing ? "Existing site" : "New site"] + " " + (index + 1)),
        make("h3", "", site.name), site.where ? make("div", "where", site.where) : null, table(site.facts, false),
        ...(site.service || []).map(([label, names]) => make("p", "", make("b", "", label + ": "), names)), ...view.kind === "yours" ? whatIf.extras(index) : []);
      const marker = L.marker(site.at, {icon, title: site.name, zIndexOffset: site.existing && !site.enlarged ? 0 : 1000, riseOnHover: true})
        .bindPopup(card, {minWidth: 200, maxWidth: Math.min(300, container.clientWidth - 70), maxHeight: container.clientHeight - 90, offset: [0, -6]}).addTo(map);
      marker.on("popupopen", () => layers.showReach(index)).on("popupclose", () => layers.showReach(-1));
      if (view.kind === "yours") whatIf.equip(marker, index);
      return marker;
    });
    sizeSites();
  }

  function goTo(index) {
    const marker = markers[index], area = L.latLngBounds(points((data.siteReach?.outlines || plan.catchments)[index]?.deltas || [])).extend(marker.getLatLng());
    map.setView(marker.getLatLng(), Math.min(Math.max(map.getBoundsZoom(area), homeZoom + 1), 19), {animate: false});
    marker.openPopup();
  }

  // --- The views of the chosen plan.
  const withoutFacts = isRemoved => plan.sites.map((site, index) => ({...site, removed: isRemoved(site, index), facts: []}));
  const showPlan = () => display({...plan, kind: "plan", baseline: say["Compared with today"]});

  function showBefore() {
    const reopened = (plan.others.closed || []).map(site => ({...site, name: site.name || "", existing: true, colour: data.colours.closed, facts: []}));
    const sites = [...withoutFacts(site => !site.existing).map(site => ({...site, enlarged: false})), ...reopened];
    layers.showCosts();  // only costs and shortages can be compared
    display({...plan.before, ...plan.today, kind: "before", sites, isochrones: plan.isochronesBefore, samePeople: plan.samePeople, others: {competitors: plan.others.competitors}});
  }

  function showSet(set, kind) {
    layers.showCosts();
    display({...set, kind, sites: withoutFacts(site => site.removed), others: plan.others, baseline: say["Compared with today"]});
  }

  // The lists of a stored step are given by their differences from the step before.
  function storedStep(step) {
    const trips = {...plan.stepTrips[step]};
    for (const name of Object.keys(trips).filter(name => trips[name]?.gaps)) {
      trips[name] = Array((name === "change" ? plan.band : plan[name]).length).fill(-1);
      for (const {[name]: {gaps, values}} of plan.stepTrips.slice(0, step + 1)) {
        gaps.reduce((place, gap, entry) => (trips[name][place + gap] = values[entry], place + gap), 0);
      }
    }
    return trips;
  }

  async function toggleStep(step) {
    if (view.step === step) return showPlan();
    const asked = view, trips = plan.stepTrips.length ? storedStep(step) : await whatIf.step(step);
    if (view !== asked) return;  // the reader has moved on meanwhile
    const baseline = step ? say["Compared with the step before"] : plan.before && !plan.others.closed && say["Compared with today"];
    const isDone = index => plan.steps.each[step].changed?.includes(index) ?? index <= step;
    const sites = withoutFacts((site, index) => !site.existing && !isDone(index)).map((site, index) => ({...site, enlarged: site.enlarged && isDone(index)}));
    display({...trips, ...plan.steps.each[step], kind: "step", step, baseline, sites, others: plan.others});
  }

  const moments = make("div", "moments");
  function fillMoments() {
    const offered = [
      plan.before && ["before", say["Before"], showBefore],
      ["plan", say[plan.before ? "After" : "Plan"], showPlan],
      ...plan.sets.map((set, index) => ["set " + index, set.title, () => showSet(set, "set " + index)]),
      (view.kind === "yours" || whatIf.hasEdits()) && ["yours", say["Yours"], whatIf.show],
    ].filter(Boolean);
    const hadFocus = moments.contains(document.activeElement);
    moments.hidden = offered.length < 2;
    moments.replaceChildren(...offered.map(([kind, label, onclick]) => {
      const button = Object.assign(make("button", "", label), {type: "button", onclick});
      button.setAttribute("aria-pressed", kind === view.kind);
      return button;
    }));
    if (hadFocus) moments.querySelector("[aria-pressed=true]")?.focus();
  }

  const outside = make("div", "outside");
  function fillOutside() {
    const frame = map.getBounds(), weightOf = indices => indices.reduce((sum, index) => sum + (frame.contains(dots[index]) ? 0 : data.dotWeights[index]), 0);
    const counts = [
      [say["Sites"], view.sites.filter(site => !site.removed && !frame.contains(site.at)).length],
      [data.counted, weightOf([...dots.keys()])],
      [say["Unserved"], weightOf([...new Set([...view.unserved, ...view.noPlace || []])])],
    ].filter(([, count]) => count >= 0.5);
    outside.hidden = !counts.length;
    outside.textContent = `${say["Outside this view"]} – ${counts.map(([label, count]) => `${label.toLowerCase()}: ${format(count, 0)}`).join("; ")}`;
  }

  // The controls lie above a site's card, so those that it is under give way until it closes.
  let card = null;
  function uncoverCard() {
    const own = card?.getElement().getBoundingClientRect();
    container.querySelectorAll(".leaflet-control:not(.leaflet-control-attribution)").forEach(control => {
      const {left, right, top, bottom} = control.getBoundingClientRect();
      control.classList.toggle("under-card", Boolean(own) && left < own.right && right > own.left && top < own.bottom && bottom > own.top);
    });
  }
  map.on("popupopen popupclose", event => {
    card = event.type === "popupopen" ? event.popup : null;
    card?.getElement().querySelector(".leaflet-popup-close-button")?.setAttribute("aria-label", say["Close"]);
    uncoverCard();
  });
  map.on("move moveend", uncoverCard);

  function display(next, focused = -1) {
    view = next;
    whatIf.follow(view);
    panel.fill(view, plan);
    layers.refresh();
    drawSites();
    fillMoments();
    fillOutside();
    if (markers[focused]) markers[focused].getElement().focus({preventScroll: true});
  }

  function choose(index) {
    plan = data.plans[index];
    showPlan();
  }

  const host = {
    make, table, note, badge, points, lines, streets, dots, page, display, choose, goTo, toggleStep, format, roomFor,
    plan: () => plan, view: () => view, drawnSteps: () => whatIf.isOn ? Infinity : plan.stepTrips.length,
  };
  host.names = geopmedNames(map, data, host);
  const whatIf = geopmedWhatIf(map, data, host), panel = geopmedPanel(data, host, whatIf);
  container.replaceWith(page);
  page.append(panel.element, container);
  document.documentElement.lang = data.lang;
  document.querySelector("meta[name=viewport]").content = "width=device-width, initial-scale=1";
  const layers = geopmedLayers(map, data, host), legend = layers.legend;

  // The new and the closed sites and all whose trips change, with some of the town around them.
  function answerBounds() {
    const whole = L.latLngBounds(data.bounds), [first] = data.plans;
    if (data.firstView !== "change" || data.plans.length > 1) return data.opening || whole;
    const places = data.coloured === "streets" ? streets.map(line => line[0]) : dots;
    const marks = [...first.sites.filter(site => !site.existing || site.enlarged), ...(first.others.closed || [])].map(site => L.latLng(site.at));
    const answer = L.latLngBounds([...marks, ...places.filter((_, index) => data.changes[first.change[index]]?.is_bold)]);
    const span = whole.getSouthWest().distanceTo(whole.getNorthEast());
    answer.extend(answer.getCenter().toBounds(span / 4));
    return map.getBoundsZoom(answer.pad(0.15)) > map.getBoundsZoom(whole) ? answer.pad(0.15) : whole;
  }

  function fit(bounds = data.bounds) {
    map.invalidateSize({animate: false});
    const besideControls = page.classList.contains("printing") ? 190 : container.clientWidth > 800 ? 280 : 16;
    map.fitBounds(bounds, {paddingTopLeft: [16, data.plans[0].before || data.plans[0].sets.length ? 56 : 16], paddingBottomRight: [besideControls, 16], animate: false});
  }
  fit();
  const homeZoom = map.getZoom(), isRoomy = container.clientWidth > 640, resumed = whatIf.shownBeforeReload();
  fit(answerBounds());
  choose(resumed ?? Math.floor(data.plans.length / 2));

  const credit = '© <a href="https://www.openstreetmap.org/copyright">OpenStreetMap</a> ' + say["contributors"];
  map.attributionControl.setPrefix(isRoomy && 'geopmed · <a href="https://leafletjs.com">Leaflet</a>');
  map.attributionControl.addAttribution(data.isOsm ? credit : say["Tiles"] + " " + credit);
  data.credits.forEach(text => map.attributionControl.addAttribution(make("span", "", text).innerHTML));
  L.control.scale({imperial: false}).addTo(map);
  for (const [element, position] of [[moments, "topleft"], [outside, "bottomleft"], [legend, "bottomright"]]) {
    L.DomEvent.disableClickPropagation(element);
    Object.assign(L.control({position}), {onAdd: () => element}).addTo(map);
  }
  container.setAttribute("aria-label", say["Map"]);
  legend.open = isRoomy;
  for (const [side, label] of [["in", say["Zoom in"]], ["out", say["Zoom out"]]]) {
    Object.assign(container.querySelector(".leaflet-control-zoom-" + side), {title: label, ariaLabel: label});
  }
  map.on("zoomend", sizeSites).on("moveend", fillOutside);
  layers.start();
  if (resumed !== undefined) whatIf.show();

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
