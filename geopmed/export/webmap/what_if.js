// The panel's "What if?": move, add and remove sites, and see the result against the plan. `host` is from map.js.
function geopmedWhatIf(map, data, host) {
  "use strict";
  const {make, table} = host, say = data.labels, given = data.whatIf;
  const element = make("section", "what-if", make("h2", "", say["What if?"]));
  const idle = {element, stop() {}, equip() {}, step: () => null, extras: () => []};
  if (given.off || !window.DecompressionStream) {
    element.append(make("p", "note", given.off || say["This browser is too old to price other sites."]));
    return idle;
  }
  const ARROWS = {ArrowUp: [0, 1], ArrowDown: [0, -1], ArrowLeft: [-1, 0], ArrowRight: [1, 0]};
  const STEP_PIXELS = 12, GROUND_CELLS = 420, LEAST_CHANGE = 1e-3;
  let routes, sites = null, planned, today, trips, isPlacing = false, ground;

  const format = (value, digits) => value.toLocaleString(data.lang === "en" ? "en" : "pt", {minimumFractionDigits: digits, maximumFractionDigits: digits});
  const cost = value => isFinite(value) ? format(value, given.unit === "min" ? 2 : value < 200 ? 1 : 0) + " " + given.unit : "–";
  function button(label, action) {
    return Object.assign(make("button", "", say[label]), {type: "button", onclick: action});
  }
  const limit = Object.assign(make("input"), {type: "number", min: 0, step: "any", value: given.within, oninput: () => compare()});
  const figures = make("div"), hint = make("p", "note");
  figures.setAttribute("aria-live", "polite");
  const begin = button("Try other sites", async () => {
    routes = routes || await geopmedRoutes(given);
    reset();
    begin.replaceWith(tools);
    tools.querySelector("button").focus();
  });
  const tools = make("div", "", figures, make("label", "limit", `${say["Within"]} (${given.unit})`, limit), hint,
    make("div", "buttons", button("Add a site", add), button("Reset", reset), button("Download the sites", download)));
  element.append(begin);

  const startsOf = plan => plan.sites.map((site, index) => {
    const [node, leg, startCost] = plan.starts[index];
    const walks = plan.walks.filter(([own]) => own === index).map(walk => walk.slice(1));
    return {...site, node, leg, startCost, walks};
  });

  function reset() {
    const plan = host.plan();
    sites = startsOf(plan);
    planned = routes.trips(sites);
    // The routes hold no closed site, so after closures the trips are set against the plan's.
    today = plan.others.closed ? planned : routes.trips(sites.filter(site => site.existing));
    update(true);
  }

  function measure({cost, site}) {
    const served = sites.map(() => ({weight: 0, total: 0, longest: 0})), within = limit.valueAsNumber * (1 + given.withinSlack);
    let everyone = 0, reached = 0, total = 0, longest = 0, covered = 0;
    routes.weight.forEach((weight, point) => {
      everyone += weight;
      if (!weight || site[point] < 0) return;
      reached += weight, total += weight * cost[point], longest = Math.max(longest, cost[point]);
      covered += cost[point] <= within ? weight : 0;
      const own = served[site[point]];
      own.weight += weight, own.total += weight * cost[point], own.longest = Math.max(own.longest, cost[point]);
    });
    return {mean: total / reached, longest: reached ? longest : NaN, share: covered / everyone, unserved: everyone - reached, served};
  }

  function compare() {
    const both = [measure(planned), measure(trips)];
    const rows = [
      ["", say["Plan"], say["Yours"]],
      [say["Mean trip"], ...both.map(each => cost(each.mean))],
      [say["Longest trip"], ...both.map(each => cost(each.longest))],
      [`${say["Within"]} ${limit.value} ${given.unit}`, ...both.map(each => format(100 * each.share, 1) + "%")],
      [say["Unserved"], ...both.map(each => format(each.unserved, 0))],
    ];
    figures.replaceChildren(table(rows.slice(0, both.some(each => each.unserved >= 0.5) ? 5 : 4)));
    return both[1];
  }

  function update(isAsPlanned = false, focused = -1) {
    setPlacing(false);
    trips = isAsPlanned ? planned : routes.trips(sites);
    const plan = host.plan(), served = compare().served, drawn = drawing(trips, today, plan.streetChange);
    const labels = [say["Served"], say["Mean trip"], say["Longest trip"]];
    const view = {
      ...plan, ...drawn,
      ground: () => groundLayer(drawn.streetSite),
      sites: sites.map((site, index) => {
        const {weight, total, longest} = served[index];
        return {...site, facts: [format(weight, 0), cost(total / weight), cost(weight ? longest : NaN)].map((value, k) => [labels[k], value])};
      }),
    };
    host.display(isAsPlanned ? {...plan} : view, focused);
  }

  // What the map draws of these trips. Streets with a negative `changes` are nobody's.
  function drawing({cost, site}, before, changes) {
    const points = routes.weight.length, dots = test => data.dotPoints.flatMap((point, dot) => test(point) ? [dot] : []);
    function changeOf(place) {
      const saving = before.cost[place] - cost[place];
      return saving > LEAST_CHANGE ? 1 : saving < -LEAST_CHANGE ? 2 : 0;
    }
    return {
      dotSite: data.dotPoints.map(point => site[point]), streetSite: site.subarray(points),
      catchments: [], zones: [], flowStreet: [], forest: null, bandBefore: null,
      band: Array.from(cost.subarray(points), value => value < Infinity ? data.breaks.filter(end => end < value).length : -1),
      streetChange: changes && changes.map((change, street) => change < 0 ? change : changeOf(points + street)),
      unserved: dots(point => site[point] < 0),
      beyond: dots(point => site[point] >= 0 && routes.weight[point] > 0 && cost[point] > given.within * (1 + given.withinSlack)),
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

  function move(index, stop) {
    const site = sites[index];
    if (stop) Object.assign(site, stop, {leg: stop.startUp + site.startCost, walks: [], name: site.existing || site.isAdded ? site.name : say["Moved site"]});
    update(false, index);
  }

  function remove(index) {
    sites[index].removed = true;
    update();
    tools.querySelector("button").focus({preventScroll: true});
  }

  function place(where) {
    const costs = sites.map(site => site.startCost).sort((a, b) => a - b), index = sites.length;
    const colour = data.colours.palette[index % data.colours.palette.length];
    sites.push({name: say["Added site"], existing: false, isAdded: true, colour, walks: [], startCost: costs[index >> 1] || 0});
    move(index, routes.stopNear(where));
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
    element,
    stop() {
      sites = ground = null;
      setPlacing(false);
      tools.replaceWith(begin);
    },
    async step(last) {
      routes = routes || await geopmedRoutes(given);
      const plan = host.plan(), upTo = end => routes.trips(startsOf(plan).map((site, index) => ({...site, removed: !site.existing && index > end})));
      return drawing(upTo(last), upTo(last - 1), plan.streetChange || host.streets.map(() => 0));
    },
    extras: index => sites ? [button("Remove this site", () => remove(index))] : [],
    equip(marker, index) {
      if (!sites) return;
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
