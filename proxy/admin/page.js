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

function health({ cache, feed, audits, bound, observing }) {
  const notes = feed && `${feed.senders} senders, ${feed.breaks} breaks. ${feed.problem ?? ""}`;
  const checked = `${count(audits.match)} hits matched HBase; ${count(audits.inconclusive)} were inconclusive.`;
  return [
    observing
      ? tile("Cache", "", "Observing", "Every call is forwarded. Hits are those that it would have had.")
      : tile("Cache", "", size(cache.bytes), `of ${size(cache.capacity)}`),
    feed
      ? tile("Feed", feed.problem ? "bad" : "good", feed.problem ? "Lost" : "Healthy", notes)
      : tile("Feed", "", "None", `Changes made behind the proxy ${bound}.`),
    tile("Audit", audits.mismatch ? "bad" : "good", `${count(audits.mismatch)} mismatches`, checked),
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

const cause = ({ table, rows, meaning, remedy }) =>
  card(`${table}: ${count(rows)} rows`, html("p", "", meaning), html("p", "dim", `What to do: ${remedy}`));

// A node names its table and columns only where they differ from the root's.
function node(read, root) {
  const where = ["table", "columns"].filter((key) => read[key] !== (root?.[key] ?? "whole row"));
  const notes = [...where.map((key) => read[key]), ...(read.chance ? [percent(read.chance)] : [])];
  const row = read.row == null ? html("em", "", root ? "same row" : "any row") : html("code", "", read.row);
  return html("span", "node", row, " ", html("span", "dim", notes.join(" · ")));
}

function tree({ root, nodes, sent, precision }) {
  const under = (parent) =>
    html("ul", "", ...nodes.flatMap((each, at) => (each.parent === parent ? [html("li", "", node(each, root), under(at))] : [])));
  const title = sent ? `Precision ${percent(precision)} of ${count(sent)} prefetches` : "Nothing prefetched yet";
  return card(title, node(root), under(-1));
}

const template = (t) => tree({ ...t, root: t.from, nodes: [{ ...t.to, parent: -1, chance: t.chance }] });

async function showStatus() {
  const status = await (await fetch("status")).json();
  const { history } = status;
  byId("state").textContent = status.unready ? `Not ready: ${status.unready}` : "Ready";
  byId("state").className = status.unready ? "bad" : "good";
  byId("health").replaceChildren(...health(status));
  byId("charts").replaceChildren(
    chart("Hit rate", history, { hit_rate: "all hits", prefetch_rate: "by prefetch" }, percent, 1),
    chart("Mean latency, ms", history, { read_ms: "a client's read", hbase_ms: "a call to HBase" }, number),
    chart("Calls to HBase a second", history, { client_calls: "for clients", prefetch_calls: "prefetches" }, number),
  );
  byId("tables").replaceChildren(tables(status.tables));
  byId("causes").replaceChildren(...(status.causes.length ? status.causes.map(cause) : [html("p", "dim", "None yet.")]));
}

let token = "";

async function showLearned() {
  const response = await fetch("learned", { headers: token ? { Authorization: `Bearer ${token}` } : {} });
  byId("login").hidden = response.ok;
  const learned = response.ok ? await response.json() : { trees: [], templates: [] };
  if (!response.ok) byId("denied").textContent = `Keys are hidden: ${await response.text()}`;
  for (const [id, draw] of [["templates", template], ["trees", tree]]) {
    const none = html("p", "dim", response.ok ? "None learned yet." : "Hidden.");
    byId(id).replaceChildren(...(learned[id].length ? learned[id].map(draw) : [none]));
  }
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
