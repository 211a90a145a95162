// The panel beside the map. It describes only the sites that are drawn. `host` is from map.js.
function geopmedPanel(data, host, whatIf) {
  "use strict";
  const {make, table, note, badge} = host, say = data.labels;
  const section = (title, ...content) => make("section", "", make("h2", "", title), ...content);

  function chart(svg) {
    const element = make("div", "chart");
    element.innerHTML = svg;  // drawn by charts.py from numbers alone
    return element;
  }

  function withChoice(element, choose, count = Infinity) {
    [...element.rows].slice(1, count + 1).forEach((row, index) => {
      row.tabIndex = 0;
      row.onclick = () => choose(index);
      row.onkeydown = event => event.key === "Enter" && row.click();
    });
    return element;
  }

  const named = site => site.where ? make("div", "", site.name, make("div", "where", site.where)) : site.name;

  function siteTable(view) {
    const open = view.sites.map((site, index) => ({site, index})).filter(({site}) => !site.removed), columns = open[0]?.site.facts.length ? 4 : 2;
    const rows = open.map(({site, index}) => [badge(site, index), named(site), ...site.facts.map(([, value]) => value)]);
    const element = table([["", say["Site"], say["Served"], say["Mean"]], ...rows].map(row => row.slice(0, columns)));
    element.className = "sites";
    return withChoice(element, row => host.goTo(open[row].index));
  }

  function stepTable(plan) {
    const isOfSites = !plan.steps.each[0].changed;  // or else of years
    const element = table(plan.steps.table.map((cells, place) => [place && isOfSites ? badge(plan.sites[place - 1], place - 1) : "", ...cells]));
    element.className = "sites steps";
    const count = host.drawnSteps(), hint = count ? plan.steps.hint : "";
    return section(plan.steps.heading, withChoice(element, host.toggleStep, count), note(`${hint} ${plan.steps.note}`));
  }

  function actionTable(plan, view) {
    const {heading, columns, rows} = plan.actions, done = rows.filter(([index]) => !view.changed || view.changed.includes(index));
    const element = table([["", ...columns], ...done.map(([index, what, cost]) =>
      [badge(plan.sites[index], index), named({name: plan.sites[index].name, where: what}), cost])]);
    element.className = "sites actions";
    return section(heading, withChoice(element, row => host.goTo(done[row][0])));
  }

  // What is true of the finished plan alone.
  function ofPlan(plan) {
    return [
      plan.quality && make("p", "quality", plan.quality),
      data.siteReach && make("p", "", say["Click a site to see its reach."]),
      ...plan.checks.map(text => make("p", "", text)),
      plan.caveats.length && section(say["What this rests on"], make("ul", "caveats", ...plan.caveats.map(text => make("li", "", text)))),
      note(data.note),
      ...Object.entries(plan.setTables).map(([title, rows]) => section(title, table(rows))),
      note(plan.setNote),
      plan.comparison && section(say["Before and after"], table(plan.comparison), note(plan.samePeople)),
      plan.access && section(plan.access.title, table(plan.access.table), note(plan.access.meanings.join(" "))),
      section(data.chartTitle, chart(plan.chart)),
    ];
  }

  const [whose, heading, answer, tiles, steps, body] = [["div", "whose"], ["header"], ["div", "answer"], ["div", "figures"], ["div"], ["div"]].map(each => make(...each));
  whose.setAttribute("aria-live", "polite");
  const chooser = make("select", "", ...data.plans.map(each => make("option", "", each.choice)));
  const planOf = (circle, place) => Number(circle.dataset.plan ?? place);
  const sweep = data.sweep && make("div", "", chart(data.sweep), note(data.sweepNote)), circles = [...sweep?.querySelectorAll("circle") || []];
  chooser.onchange = () => host.choose(chooser.selectedIndex);
  circles.forEach((circle, place) => circle.onclick = () => host.choose(planOf(circle, place)));
  const element = make("aside", "panel", whose, heading,
    sweep && section(data.sweepTitle, make("label", "chooser", data.sweptLabel, chooser), sweep), answer, whatIf.element, tiles, steps, body);

  let stepsOf;
  function fill(view, plan) {
    const isPlan = view.kind === "plan", index = chooser.selectedIndex = data.plans.indexOf(plan);
    element.classList.toggle("of-plan", isPlan);
    whose.hidden = isPlan;
    if (!isPlan) {
      const back = Object.assign(make("button", "", say["Back to the plan"]), {type: "button", onclick: () => host.choose(index)});
      whose.replaceChildren(make("div", "", make("b", "", view.title), view.figures[0].join(": ")), back);
    }
    heading.replaceChildren(make("small", "", data.place), isPlan || data.title ? make("h1", data.title?.length > 50 ? "long" : "", data.title || view.title) : "",
      isPlan ? make("p", "", plan.question) : "", make("p", "assumed", data.assumed));
    circles.forEach((circle, place) => circle.setAttribute("r", planOf(circle, place) === index ? 5.5 : 3));
    if (sweep) sweep.hidden = !isPlan;
    answer.replaceChildren(...(view.lead || []).map(text => make("p", "", text)));
    answer.hidden = !view.lead;
    tiles.replaceChildren(...view.figures.map(([label, value]) => make("div", "", make("b", "", value), label)), ...view.samePeople ? [note(view.samePeople)] : []);
    tiles.hidden = view.kind === "yours";  // their table has the same figures

    // The table of steps stays in place, so that the row that was pressed keeps the focus.
    if (stepsOf !== plan) steps.replaceChildren(...(stepsOf = plan).steps ? [stepTable(plan)] : []);
    steps.hidden = !isPlan && view.kind !== "step";
    steps.querySelectorAll("tr").forEach((row, place) => place - 1 === view.step ? row.setAttribute("aria-current", "step") : row.removeAttribute("aria-current"));
    body.replaceChildren(...[
      plan.actions && (isPlan || view.kind === "step") && actionTable(plan, view),
      ...isPlan ? ofPlan(plan) : [note(data.note)],
      section(say["Sites"], siteTable(view)),
      ...Object.entries(view.groups || {}).map(([title, rows]) => section(title, table(rows))),
    ].filter(Boolean));
  }

  return {element, fill};
}
