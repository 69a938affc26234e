"use strict";
// Everything that the proxy says enters the page as a text node, so a key can never be markup.

const REFRESH_MS = 2000;
const byId = (id) => document.getElementById(id);
const percent = (share) => (share == null ? "–" : `${Math.round(100 * share)}%`);
const number = (value) => value?.toLocaleString("en", { maximumSignificantDigits: 3 }) ?? "–";
const count = (value) => value.toLocaleString("en");
const size = (bytes) => (bytes < 2 ** 20 ? `${number(bytes / 1024)} KB` : `${number(bytes / 2 ** 20)} MB`);

function html(tag, className, ...children) {
  const element = Object.assign(document.createElement(tag), { className });
  element.append(...children);
  return element;
}

function svg(tag, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

const card = (title, ...children) => html("div", "card", html("h3", "", title), ...children);
const tile = (title, tone, text, note) => card(title, html("p", `big ${tone}`, text), html("p", "dim", note));

const lines = (texts) => texts.map((text) => html("p", "dim", text));
const plural = (n, noun) => `${count(n)} ${noun}${n === 1 ? "" : "s"}`;

function duration(seconds) {
  const [unit, length] = [["days", 86400], ["h", 3600], ["min", 60], ["s", 1], ["ms", 0.001]].find(
    ([, length]) => seconds >= 2 * length || length < 1,
  );
  return `${number(Math.round((10 * seconds) / length) / 10)} ${unit}`;
}

function auditTile({ match, mismatch }) {
  const what = "A sample of hits is read again from HBase and compared.";
  if (!match && !mismatch) return tile("Audit", "", "No checks yet", what);
  const text = mismatch ? `${count(mismatch)} of ${count(match + mismatch)} differed` : `${count(match)} of ${count(match)} matched`;
  return tile("Audit", mismatch ? "bad" : "good", text, what);
}

function health({ gateways, feed, audits, errors, bound }) {
  const up = gateways.filter((each) => !each.problem).length;
  const recent = errors.reduce((sum, each) => sum + each.recent, 0);
  const total = errors.reduce((sum, each) => sum + each.count, 0);
  const heard = feed && `Changes are reported by ${plural(feed.senders, "sender")}. It has had ${plural(feed.breaks, "break")}.`;
  return [
    card(
      "Gateways",
      html("p", `big ${up === gateways.length ? "good" : "bad"}`, `${up} of ${gateways.length} up`),
      ...lines(gateways.map((each) => each.problem ?? `${each.address} is up${each.service ? ` (${each.service})` : ""}.`)),
    ),
    feed
      ? tile("Feed", feed.problem ? "bad" : "good", feed.problem ? "Not healthy" : "Healthy", `${feed.problem ? `${feed.problem}. ` : ""}${heard}`)
      : tile("Feed", "", "None", `Changes made behind the proxy ${bound}.`),
    card(
      "Errors",
      html("p", `big ${recent ? "bad" : "good"}`, recent ? `${count(recent)} in the last 5 minutes` : total ? "None in the last 5 minutes" : "None"),
      ...lines(errors.map((each) => `${each.what}: ${count(each.count)} since the start.`)),
    ),
    auditTile(audits),
  ];
}

function gains({ observing, cache, saved, tables }) {
  const sum = (pick) => Object.values(tables).reduce((total, n) => total + pick(n), 0);
  const reads = sum((n) => Object.values(n).reduce((total, each) => total + each));
  const hits = reads ? sum((n) => n.hit + n.prefetch_hit) / reads : null;
  const rate = tile(observing ? "Hit rate that it would have" : "Hit rate", "", percent(hits), `of ${plural(reads, "row")} read since the start`);
  if (observing) return [rate, tile("Cache", "", "Observing", "Every call is forwarded. Run palpatine advise for a forecast.")];
  const calls = `Clients made ${plural(saved.received, "call")}, and HBase got ${count(saved.sent)}, prefetches included.`;
  return [
    rate,
    saved.calls >= 0 ? tile("Calls to HBase saved", "", count(saved.calls), calls) : tile("Calls to HBase added", "bad", count(-saved.calls), calls),
    tile("Waiting saved", "", `About ${duration(saved.seconds)}`, "Each call answered from the cache counts as an average call to HBase."),
    tile("Cache", "", size(cache.bytes), `in use, of ${size(cache.capacity)}`),
  ];
}

function chart(title, points, series, format, fixedTop) {
  const [left, right, top, bottom] = [44, 356, 8, 104];
  const values = points.flatMap((point) => Object.keys(series).map((key) => point[key] ?? 0));
  const highest = Math.max(...values, 0) || 1;
  const unit = 10 ** Math.floor(Math.log10(highest));
  const most = fixedTop ?? Math.ceil(highest / unit) * unit;
  const end = points.at(-1)?.time ?? 0;
  const span = Math.max(end - (points[0]?.time ?? 0), 10);
  const x = (time) => right - ((end - time) / span) * (right - left);
  const y = (value) => bottom - (value / most) * (bottom - top);
  const picture = svg("svg", { viewBox: "0 0 360 122", role: "img", "aria-label": title });
  for (const value of [0, most / 2, most]) {
    picture.append(
      svg("line", { x1: left, x2: right, y1: y(value), y2: y(value) }),
      svg("text", { x: left - 5, y: y(value) + 4, "text-anchor": "end" }, format(value)),
    );
  }
  const ago = span < 120 ? `${Math.round(span)} s ago` : `${Math.round(span / 60)} min ago`;
  picture.append(svg("text", { x: left, y: 119 }, ago), svg("text", { x: right, y: 119, "text-anchor": "end" }, "now"));
  const legend = Object.entries(series).map(([key, name], index) => {
    const tone = ["first", "second"][index];
    const steps = points.map((point, at) => {
      const move = points[at - 1]?.[key] == null ? "M" : "L";
      return point[key] == null ? "" : `${move}${x(point.time)},${y(point[key])}h0`;
    });
    picture.append(svg("path", { class: tone, d: steps.join("") }));
    return html("span", tone, `${name} ${format(points.at(-1)?.[key])}`);
  });
  return card(title, html("p", "legend", ...legend), picture);
}

function tables(found) {
  if (!Object.keys(found).length) return html("p", "dim", "No reads yet.");
  const row = (tag, cells) => html("tr", "", ...cells.map((cell) => html(tag, "", cell)));
  const rows = Object.entries(found).map(([name, n]) => {
    const reads = Object.values(n).reduce((sum, each) => sum + each);
    const shares = [n.hit + n.prefetch_hit, n.prefetch_hit, n.joined, n.miss, n.bypass];
    return row("td", [name, count(reads), ...shares.map((each) => percent(each / reads))]);
  });
  const head = row("th", ["Table", "Rows read", "Hits", "By prefetch", "Joined", "Missed", "Bypassed"]);
  return html("table", "", head, ...rows);
}

const advice = (title, remedy, ...meaning) => html("div", "", html("p", "", html("b", "", title), ...meaning), html("p", "dim", remedy));

function changes({ warnings, causes }) {
  const found = [
    ...warnings.map(({ meaning, remedy }) => advice(meaning, remedy)),
    ...causes.slice(0, 4).map(({ table, rows, meaning, remedy }) => advice(`${table}: ${plural(rows, "row")} went to HBase. `, remedy, meaning)),
  ];
  return found.length ? found : [html("p", "dim", "Nothing so far.")];
}

// A row, with its table and columns only where they differ from the earlier read's.
function read(each, earlier) {
  const row = each.row == null ? (earlier ? "the same row" : "any row") : html("code", "", each.row);
  const table = each.table === earlier?.table ? "" : ` of ${each.table}`;
  const plain = [earlier?.columns ?? "whole row", "same columns"].includes(each.columns);
  return [row, table, plain ? "" : ` (${each.columns})`];
}

function pattern({ sent, used }, first, later, note = "") {
  const listed = later.slice(0, 4).flatMap((each, at) => [at ? ", " : "", ...read(each, first)]);
  const more = later.length > 4 ? ` and ${later.length - 4} more` : "";
  return html(
    "div", "",
    html("p", "", "After a read of ", ...read(first), ", it fetches ", ...listed, more, "."),
    html("p", "dim", `${note}Clients read ${count(used)} of the ${plural(sent, "row")} that it fetched.`),
  );
}

function patterns({ templates, trees }) {
  const rule = (t) =>
    pattern(t, { ...t.from, row: t.example?.from ?? t.from.row }, [{ ...t.to, row: t.example?.to ?? "another row" }],
      `It does the same for any such row. The new key is ${t.words}. `);
  const paid = (each) => each.paid;
  const found = [...templates.filter(paid).slice(0, 6).map(rule), ...trees.filter(paid).slice(0, 4).map((t) => pattern(t, t.root, t.nodes))];
  return found.length ? found : [html("p", "dim", "None yet. A pattern is shown once clients have read several of the rows that it fetched.")];
}

async function showStatus() {
  const status = await (await fetch("status")).json();
  const { history } = status;
  byId("state").textContent = status.unready ? `Not ready: ${status.unready}` : "Ready";
  byId("state").className = status.unready ? "bad" : "good";
  byId("build").textContent = `Version ${status.version}, up for ${duration(status.uptime_seconds)}`;
  byId("health").replaceChildren(...health(status));
  byId("gains").replaceChildren(...gains(status));
  byId("charts").replaceChildren(
    chart("Hit rate", history, { hit_rate: "all hits", prefetch_rate: "by prefetch" }, percent, 1),
    chart("Mean latency, ms", history, { read_ms: "a client's read", hbase_ms: "a call to HBase" }, number),
    chart("Calls to HBase a second", history, { client_calls: "for clients", prefetch_calls: "prefetches" }, number),
  );
  byId("tables").replaceChildren(tables(status.tables));
  byId("causes").replaceChildren(...changes(status));
}

let token = "";

async function showLearned() {
  const response = await fetch("learned", { headers: token ? { Authorization: `Bearer ${token}` } : {} });
  byId("login").hidden = response.ok;
  byId("patterns").hidden = !response.ok;
  byId("patterns").replaceChildren(...(response.ok ? patterns(await response.json()) : []));
  if (!response.ok) byId("denied").textContent = `Keys are hidden: ${await response.text()}`;
}

async function refresh() {
  try {
    if (!document.hidden) await Promise.all([showStatus(), showLearned()]);
  } catch {
    Object.assign(byId("state"), { textContent: "The proxy does not answer. Trying again…", className: "bad" });
  }
  setTimeout(refresh, REFRESH_MS);
}

byId("login").addEventListener("submit", (event) => {
  event.preventDefault();
  token = byId("token").value.trim();
  showLearned();
});
refresh();
