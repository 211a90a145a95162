// The panel's "What if?": move, add and remove sites, and see the result against the plan. `host` is from map.js.
function geopmedWhatIf(map, data, host) {
  "use strict";
  const {make, table, note, format} = host, say = data.labels, given = data.whatIf;
  const element = make("section", "what-if", make("h2", "", say["What if?"]));
  if (given.off || !window.DecompressionStream) {
    element.append(note(given.off || say["This browser is too old to price other sites."]));
    return {element, isOn: false, follow: view => element.hidden = given.isHidden || view.kind !== "plan", hasEdits: () => false, shownBeforeReload() {}};
  }
  const ARROWS = {ArrowUp: [0, 1], ArrowDown: [0, -1], ArrowLeft: [-1, 0], ArrowRight: [1, 0]};
  const STEP_PIXELS = 12, GROUND_CELLS = 420, LEAST_CHANGE = 1e-3;
  const [SAME, NO_TRIP, SHORTER, FIRST, LONGER, LOST] = data.changes.keys();
  let routes, sites, planned, today, baseline, trips, isPlacing = false, ground, pricedPlan;

  const cost = value => isFinite(value) ? format(value, given.unit === "min" ? 2 : value < 200 ? 1 : 0) + " " + given.unit : "–";
  function button(label, action) {
    return Object.assign(make("button", "", say[label]), {type: "button", onclick: action});
  }
  const limit = Object.assign(make("input"), {type: "number", min: 0, step: "any", value: given.within, oninput: () => compare()});
  const figures = make("div"), hint = make("p", "note"), undoButton = button("Undo", undo);
  const begin = button("Try other sites", () => show().then(() => tools.querySelector("button").focus()));
  const tools = make("div", "", figures, make("label", "limit", `${say["Within"]} (${given.unit})`, limit), hint,
    make("div", "buttons", button("Add a site", add), undoButton, button("Reset", () => isEdited() && edit({isReset: true})), button("Download the sites", download)));
  element.append(begin);

  // --- Each plan's edits, in order. One moves the site `index` to `at`, removes it, adds one `at` a place, or resets them all.
  // A browser may refuse a page its storage and its history. The edits then last until it is closed.
  function unlessRefused(action) {
    try {
      return action();
    } catch {
      return undefined;
    }
  }
  const storageName = plan => "geopmed-" + plan.key;
  const kept = new Map(data.plans.map(plan => [plan, unlessRefused(() => JSON.parse(localStorage.getItem(storageName(plan)))) || []]));
  const edits = () => kept.get(host.plan()), isEdited = () => edits().length > 0 && !edits().at(-1).isReset;

  function store() {
    const name = storageName(host.plan());
    unlessRefused(() => edits().length ? localStorage.setItem(name, JSON.stringify(edits())) : localStorage.removeItem(name));
  }

  function edit(change, focused = -1) {
    edits().push(change);
    store();
    update(focused);
  }

  function undo() {
    edits().pop();
    store();
    update();
  }
  addEventListener("keydown", event => {
    if (host.view().kind === "yours" && (event.ctrlKey || event.metaKey) && event.key === "z" && event.target !== limit) undo();
  });

  // The plan's sites, and then those that it closes.
  const startsOf = plan => plan.starts.map(([node, leg, startCost], index) => {
    const walks = plan.walks.filter(([own]) => own === index).map(walk => walk.slice(1));
    return {existing: true, ...plan.sites[index], node, leg, startCost, walks};
  });

  function editedSites() {
    const plan = host.plan(), result = startsOf(plan).slice(0, plan.sites.length);
    for (const {index = result.length, at} of edits().slice(edits().findLastIndex(each => each.isReset) + 1)) {
      if (index === result.length) {
        const costs = result.map(site => site.startCost).sort((a, b) => a - b), colour = data.colours.palette[index % data.colours.palette.length];
        result.push({name: say["Added site"], existing: false, isAdded: true, colour, startCost: costs[index >> 1] || 0});
      }
      const {name, existing, isAdded, colour, startCost} = result[index], stop = at && routes.stopNear(L.latLng(at));
      result[index] = !stop ? {...result[index], removed: true}
        : {name: existing || isAdded ? name : say["Moved site"], existing, isAdded, colour, startCost, ...stop, leg: stop.startUp + startCost, walks: []};
    }
    return result;
  }

  async function show() {
    const asked = host.view();
    routes = routes || await geopmedRoutes(given);
    if (host.view() !== asked) return;  // the reader has moved on meanwhile
    if (pricedPlan !== host.plan()) {
      const plan = pricedPlan = host.plan(), all = startsOf(plan);
      planned = routes.trips(all.slice(0, plan.sites.length));
      // An earlier version stored no routes for closed sites.
      const hasToday = plan.before && all.length === plan.sites.length + (plan.others.closed?.length || 0);
      today = hasToday ? routes.trips(all.filter(site => site.existing)) : planned;
      baseline = say[hasToday ? "Compared with today" : "Compared with the plan"];
      ground = null;
    }
    update();
  }

  // Means and longest trips are of those who have a trip under both sets of sites.
  function measure({cost, site}, other) {
    const served = sites.map(() => ({weight: 0, total: 0, longest: 0})), within = limit.valueAsNumber * (1 + given.withinSlack);
    let everyone = 0, reached = 0, common = 0, total = 0, longest = 0, covered = 0;
    routes.weight.forEach((weight, point) => {
      everyone += weight;
      if (!weight || site[point] < 0) return;
      reached += weight, covered += cost[point] <= within ? weight : 0;
      if (other.site[point] >= 0) common += weight, total += weight * cost[point], longest = Math.max(longest, cost[point]);
      const own = served[site[point]];
      own.weight += weight, own.total += weight * cost[point], own.longest = Math.max(own.longest, cost[point]);
    });
    return {mean: total / common, longest: common ? longest : NaN, share: covered / everyone, unserved: everyone - reached, common, everyone, served};
  }

  function compare() {
    const both = [measure(planned, trips), measure(trips, planned)], {offStreets, cutOff} = host.plan(), [{common, everyone}] = both;
    const offWeight = offStreets.reduce((sum, [, weight]) => sum + weight, 0), count = weight => format(Math.max(weight, 0), 0);
    const unserved = [...offStreets.map(([label, weight]) => [label, weight, weight]), [cutOff, ...both.map(each => each.unserved - offWeight)]];
    const rows = [
      ["", say["Plan"], say["Yours"]],
      [say["Mean trip"], ...both.map(each => cost(each.mean))],
      [say["Longest trip"], ...both.map(each => cost(each.longest))],
      [`${say["Within"]} ${limit.value} ${given.unit}`, ...both.map(each => format(100 * each.share, 1) + "%")],
      ...unserved.filter(([, ...weights]) => Math.max(...weights) >= 0.5).map(([label, ...weights]) => [label, ...weights.map(count)]),
    ];
    const whose = say["The trips are those of the {count} with a trip in every plan."].replace("{count}", () => `${count(common)} ${data.counted}`);
    figures.replaceChildren(table(rows), ...common < everyone ? [note(whose)] : []);
    return both;
  }

  function update(focused = -1) {
    const plan = host.plan();
    sites = editedSites();
    trips = isEdited() ? routes.trips(sites) : planned;
    undoButton.disabled = !edits().length;
    const [theirs, own] = compare(), drawn = drawing(trips, today), lost = own.unserved - theirs.unserved;
    const labels = [say["Served"], say["Mean trip"], say["Longest trip"]];
    const more = Math.abs(lost) < 0.5 ? "" : ` · ${say["Unserved"]}: ${format(own.unserved, 0)} (${say["Plan"]}: ${format(theirs.unserved, 0)})`;
    host.display({
      ...drawn, kind: "yours", title: say["Your sites"], baseline, others: plan.others,
      lead: [say[isEdited() ? "These are your own sites, and not the plan's. Nothing is proven of them." : "These are still the plan's sites."]],
      figures: [[say["Mean trip"], `${cost(own.mean)} (${say["Plan"]}: ${cost(theirs.mean)})${more}`]],
      ground: () => groundLayer(drawn.streetSite),
      sites: sites.map((site, index) => {
        const {weight, total, longest} = own.served[index];
        return {...site, facts: [format(weight, 0), cost(total / weight), cost(weight ? longest : NaN)].map((value, k) => [labels[k], value])};
      }),
    }, focused);
  }

  // What the map draws of these trips, as trips.py gives it for a plan's.
  function drawing({cost, site}, before) {
    const points = routes.weight.length, dots = test => data.dotPoints.flatMap((point, dot) => routes.weight[point] > 0 && test(point) ? [dot] : []);
    function changeOf(street) {
      const old = before.cost[points + street], now = cost[points + street];
      if (old === Infinity) return now === Infinity ? NO_TRIP : FIRST;
      return now === Infinity ? LOST : old - now > LEAST_CHANGE ? SHORTER : now - old > LEAST_CHANGE ? LONGER : SAME;
    }
    const change = host.streets.map((_, street) => changeOf(street));
    given.notLivedOn.forEach(street => change[street] = -1);
    return {
      dotSite: data.dotPoints.map(point => site[point]), streetSite: site.subarray(points),
      band: Array.from(cost.subarray(points), value => value < Infinity ? data.breaks.filter(end => end < value).length : data.bands.length - 1),
      change, kinds: [...data.changes.keys()].filter(kind => change.includes(kind)),
      unserved: dots(point => site[point] < 0),
      beyond: data.beyond ? dots(point => site[point] >= 0 && cost[point] > given.within * (1 + given.withinSlack)) : [],
    };
  }

  // The ground takes the site of the street nearest to it, within the plan's own outline.
  function groundLayer(streetSite) {
    const bounds = L.latLngBounds(data.bounds).pad(0.1), flat = place => map.project(place, 0);
    const corner = flat(bounds.getNorthWest()), span = flat(bounds.getSouthEast()).subtract(corner);
    const scale = GROUND_CELLS / Math.max(span.x, span.y), width = Math.ceil(span.x * scale), height = Math.ceil(span.y * scale);
    const cell = place => flat(place).subtract(corner).multiplyBy(scale);
    const canvas = Object.assign(make("canvas"), {width, height}), pen = canvas.getContext("2d");
    ground = ground || nearestStreets(width, height, cell, pen);
    const image = pen.createImageData(width, height), pixels = new Uint32Array(image.data.buffer);
    const tints = new Uint32Array(Uint8Array.from(sites.flatMap(({colour}) => [...[1, 3, 5].map(at => parseInt(colour.slice(at, at + 2), 16)), 40])).buffer);
    ground.forEach((street, index) => pixels[index] = tints[streetSite[street]] || 0);
    pen.putImageData(image, 0, 0);
    return L.svgOverlay(canvas, bounds, {pane: "ground"});
  }

  function nearestStreets(width, height, cell, pen) {
    const nearest = new Int32Array(width * height).fill(-1), queue = [];
    function claim(x, y, street) {
      if (x < 0 || y < 0 || x >= width || y >= height || nearest[y * width + x] >= 0) return;
      nearest[y * width + x] = street;
      queue.push(y * width + x);
    }
    host.streets.forEach((line, street) => planned.site[routes.weight.length + street] >= 0
      && line.map(cell).forEach(({x, y}) => claim(Math.floor(x), Math.floor(y), street)));
    for (const index of queue) for (const [dx, dy] of Object.values(ARROWS)) claim(index % width + dx, Math.floor(index / width) + dy, nearest[index]);
    host.plan().catchments.flatMap(host.lines).forEach(ring => ring.map(cell).forEach(({x, y}, k) => k ? pen.lineTo(x, y) : pen.moveTo(x, y)));
    pen.fill("evenodd");
    const inside = pen.getImageData(0, 0, width, height).data;
    return nearest.map((street, index) => inside[4 * index + 3] ? street : -1);
  }

  const move = (index, stop) => stop ? edit({index, at: stop.at}, index) : update(index);
  const place = where => edit({at: routes.stopNear(where).at}, sites.length);

  function remove(index) {
    edit({index});
    tools.querySelector("button").focus({preventScroll: true});
  }

  function setPlacing(value) {
    map.getContainer().style.cursor = (isPlacing = value) ? "crosshair" : "";
    hint.textContent = say[value ? "Click the map to place it."
      : "Drag a site to another corner. By keyboard: Tab to a site, move it with the arrows, and remove it with Delete."];
  }

  // A button that the keyboard presses has no count of clicks.
  function add(event) {
    event.detail ? setPlacing(!isPlacing) : place(map.getCenter());
  }
  map.on("click", event => isPlacing && place(event.latlng));

  function download() {
    const features = sites.filter(site => !site.removed).map(site => ({
      type: "Feature", geometry: {type: "Point", coordinates: [site.at[1] - (site.at[1] > 180 ? 360 : 0), site.at[0]]},
      properties: {name: site.name, ...(given.startColumn && {[given.startColumn]: site.startCost})},
    }));
    const file = new Blob([JSON.stringify({type: "FeatureCollection", features})], {type: "application/geo+json"});
    Object.assign(make("a"), {href: URL.createObjectURL(file), download: "sites.geojson"}).click();
  }

  return {
    element, show, isOn: true, hasEdits: () => edits().length > 0,
    // The place among the plans of the one whose edits were on screen, if any were.
    shownBeforeReload: () => [...data.plans.keys()].find(index => history.state?.geopmed === data.plans[index].key),
    follow(view) {
      const [shown, other] = view.kind === "yours" ? [tools, begin] : [begin, tools];
      other.replaceWith(shown);
      element.classList.toggle("is-shown", view.kind === "yours");
      begin.textContent = say[isEdited() ? "Back to your sites" : "Try other sites"];
      setPlacing(false);
      unlessRefused(() => history.replaceState({geopmed: view.kind === "yours" && host.plan().key}, ""));
    },
    async step(last) {
      routes = routes || await geopmedRoutes(given);
      const plan = host.plan(), own = startsOf(plan).slice(0, plan.sites.length);
      const upTo = end => routes.trips(own.map((site, index) => ({...site, removed: !site.existing && index > end})));
      return drawing(upTo(last), upTo(last - 1));
    },
    extras: index => [button("Remove this site", () => remove(index))],
    equip(marker, index) {
      marker.dragging.enable();
      // Leaflet is still at work on the marker when it reports the end of a drag.
      marker.on("dragend", () => setTimeout(() => move(index, routes.stopNear(marker.getLatLng()))));
      marker.getElement().addEventListener("keydown", event => {
        const arrow = ARROWS[event.key];
        if (!arrow && !["Delete", "Backspace"].includes(event.key)) return;
        L.DomEvent.stop(event);
        if (!arrow) return remove(index);
        const [east, north] = arrow, from = marker.getLatLng();
        const goal = map.unproject(map.project(from).add([east * STEP_PIXELS, -north * STEP_PIXELS]));
        move(index, routes.stopNear(goal, (lat, lng) => east * (lng - from.lng) + north * (lat - from.lat) > Math.abs(north * (lng - from.lng) + east * (lat - from.lat)) + 1e-6));
      });
    },
  };
}
