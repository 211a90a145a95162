// Shortest trips from any sites, on the arrays that what_if.py packs.
async function geopmedRoutes(packed) {
  "use strict";
  async function unpack(name, Type) {
    const bytes = Uint8Array.from(atob(packed.arrays[name]), letter => letter.charCodeAt(0));
    const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
    const values = new Type(await new Response(stream).arrayBuffer());
    if (Type === Int32Array) for (let i = 1; i < values.length; i++) values[i] += values[i - 1];
    return values;
  }
  const [firstArc, arcHead, stopNode, stopLonLat, origin, arcCost, leg, weight, startUp] = await Promise.all([
    ...["first_arc", "arc_head", "stop_node", "stop_lonlat", "origin"].map(name => unpack(name, Int32Array)),
    ...["arc_cost", "leg", "weight", "start_up"].map(name => unpack(name, Float32Array)),
  ]);
  const nodes = firstArc.length - 1, probes = leg.length / 2, stops = stopNode.length;

  // Dijkstra's search from all sites at once. Of several at one place, the first takes the demand.
  function search(sites) {
    const cost = new Float64Array(nodes).fill(Infinity), owner = new Int32Array(nodes).fill(-1);
    const keys = new Float64Array(arcHead.length + sites.length + 2), items = new Int32Array(keys.length);
    let size = 0;
    function reach(node, total, site) {
      if (!(total < cost[node])) return;
      cost[node] = total;
      owner[node] = site;
      let place = ++size;
      for (; place > 1 && keys[place >> 1] > total; place >>= 1) keys[place] = keys[place >> 1], items[place] = items[place >> 1];
      keys[place] = total, items[place] = node;
    }
    sites.forEach((site, index) => site.removed || reach(site.node, site.leg, index));
    while (size) {
      const total = keys[1], node = items[1], last = keys[size], item = items[size--];
      let place = 1;
      for (let child = 2; child <= size; place = child, child *= 2) {
        if (child < size && keys[child + 1] < keys[child]) child++;
        if (keys[child] >= last) break;
        keys[place] = keys[child], items[place] = items[child];
      }
      keys[place] = last, items[place] = item;
      if (total === cost[node]) for (let arc = firstArc[node]; arc < firstArc[node + 1]; arc++) reach(arcHead[arc], total + arcCost[arc], owner[node]);
    }
    return {cost, owner};
  }

  return {
    weight,
    // The cost (Infinity for none) and the site of each demand point, and then of each street.
    trips(sites) {
      const tree = search(sites), cost = new Float64Array(probes), site = new Int32Array(probes);
      for (let one = 0, other = probes; one < probes; one++, other++) {
        const side = tree.cost[origin[other]] + leg[other] < tree.cost[origin[one]] + leg[one] ? other : one;
        cost[one] = tree.cost[origin[side]] + leg[side];
        site[one] = cost[one] < Infinity ? tree.owner[origin[side]] : -1;
      }
      sites.forEach(({walks, removed}, index) => removed || walks.forEach(([point, straight]) => {
        if (straight < cost[point]) cost[point] = straight, site[point] = index;
      }));
      return {cost, site};
    },
    // The intersection nearest to a place, of those that `accepts` allows.
    stopNear({lat, lng}, accepts = () => true) {
      const squeeze = Math.cos(lat * Math.PI / 180) ** 2;
      let least = Infinity, found = null;
      for (let stop = 0; stop < stops; stop++) {
        const x = stopLonLat[stop] / packed.stopDegree, y = stopLonLat[stops + stop] / packed.stopDegree;
        const apart = squeeze * (x - lng) ** 2 + (y - lat) ** 2;
        if (apart < least && accepts(y, x)) least = apart, found = {node: stopNode[stop], at: [y, x], startUp: startUp[stop % startUp.length]};
      }
      return found;
    },
  };
}
