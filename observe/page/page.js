// Shows status.json, once a second. Data goes into the page only as textContent.

const refreshEvery = 1000, giveUpAfter = 5000, maxRows = 1000, maxMosaic = 2000, maxProblems = 6;
const $ = id => document.getElementById(id);
const source = location.origin + location.pathname.replace(/\/?$/, "/status.json");
const topology = new Topology($("picture"), $("path"));
const byName = new Intl.Collator(undefined, {numeric: true}).compare;
const count = n => n.toLocaleString("en");
const plural = (n, noun) => `${count(n)} ${noun}${n === 1 ? "" : "s"}`;
const clock = time => new Date(time).toLocaleTimeString("en-GB");

const unitOf = seconds => [[86400, "d"], [3600, "h"], [60, "min"], [1, "s"], [1e-3, "ms"]].find(([size]) => seconds >= size) ?? [1e-6, "µs"];

function duration(seconds) {
  const [size, unit] = unitOf(seconds);
  return `${Number((seconds / size).toPrecision(seconds / size < 100 ? 2 : 3))} ${unit}`;
}

function age(time, now) {
  const seconds = (new Date(now) - new Date(time)) / 1000, [size, unit] = unitOf(seconds);
  return seconds < 1 ? "just now" : `${Math.floor(seconds / size)} ${unit} ago`;
}

// el describes an element. Its content is text, or a list of such descriptions.
const el = (tag, className, content = [], more = {}) => ({tag, className, content, ...more});
const td = (text, className = "", title = text) => el("td", className, String(text), {title: String(title)});

// patch changes only what differs, so that selections and scroll positions last.
function patch(parent, wanted) {
  wanted.forEach(({tag, className, content, title = "", style}, i) => {
    const node = parent.children[i] ?? parent.appendChild(document.createElement(tag));
    if (node.className !== className) node.className = className;
    if (node.title !== title) node.title = title;
    Object.assign(node.style, style);
    if (Array.isArray(content)) patch(node, content);
    else if (node.textContent !== content) node.textContent = content;
  });
  while (parent.children.length > wanted.length) parent.lastElementChild.remove();
}

// table shows the rows that pass the filter, and says if some are left out.
function table(id, rows, note) {
  const wanted = $("filter").value.trim().toLowerCase();
  const shown = rows.filter(cells => cells.some(cell => cell.content.toLowerCase().includes(wanted))).slice(0, maxRows);
  patch($(id), shown.map(cells => el("tr", "", cells)));
  $(`${id}-note`).textContent = shown.length < rows.length ? `${count(shown.length)} of ${count(rows.length)} shown` : note;
}

// ailments are the reasons with which a member is trusted, and yet does no work.
const ailments = ["unhealthy", "paused"];

function showTiles(status, previous) {
  const tile = (name, value, detail, tone = "") => el("div", `tile ${tone}`, [el("span", "", name), el("b", "", value, {title: value}), el("span", "", detail)]);
  const those = wanted => status.members.filter(m => m.status === wanted).length;
  const {election, trust, stats} = status, tiles = [];
  if (election) {
    const next = election.candidates.slice(1, 4).join(", ");
    tiles.push(election.leader
      ? tile("Leader", election.leader, election.idle ? "runs no work" : next ? `then ${next}` : "no successor known", election.idle ? "warn" : "accent")
      : tile("Leader", "none", election.missing_voters?.length ? `${plural(election.missing_voters.length, "voter")} missing` : election.voters ? "no election has ended" : "nobody eligible, or no quorum", "bad"));
  }
  if (trust) {
    const short = trust.subsets.filter(s => s.margin < 0).length;
    const [verdict, tone] = trust.stale ? ["stale", "warn"] : trust.trusted ? ["trusted", "good"] : ["not trusted", "bad"];
    tiles.push(tile("System", verdict, short ? `${plural(short, "subset")} short` : "every threshold met", tone));
  }
  const elapsed = previous ? (new Date(status.time) - new Date(previous.time)) / 1000 : 0;
  const rate = name => count(Math.round(Math.max(stats[name] - previous.stats[name], 0) / elapsed));
  const up = status.links.filter(l => l.up).length;
  const ailing = ailments.map(reason => [reason, status.members.filter(m => m.reason === reason).length])
    .filter(([, n]) => n).map(([reason, n]) => `, ${count(n)} ${reason}`).join("");
  tiles.push(
    tile("Trusted", count(those("trusted")), `of ${plural(status.members.length, "member")}${ailing}`, ailing ? "warn" : "good"),
    tile("Suspected", count(those("suspected")), `${count(those("left"))} left, ${count(those("unknown"))} unknown`, those("suspected") ? "bad" : ""),
    tile("Links up", count(up), `of ${count(status.links.length)} at this node`, up < status.links.length ? "warn" : ""),
    elapsed > 0 ? tile("Sending", `${rate("bytes_sent")} B/s`, `receiving ${rate("bytes_received")} B/s`) : tile("Sending", "–", "measuring"));
  patch($("tiles"), tiles);
}

function showTrust({trust}) {
  $("trust").hidden = !trust;
  if (!trust) return;
  $("critical").textContent = trust.critical.length ? `cannot lose ${trust.critical.join(", ")}` : "against their thresholds";
  patch($("subsets"), trust.subsets.map(({name, level, threshold, margin}, i) => {
    const share = value => `${100 * value / (Math.max(level, 1.5 * threshold) || 1)}%`;
    return el("div", `subset ${margin < 0 ? "bad" : margin > 0 ? "good" : "warn"}`, [
      el("b", "", name || `subset ${i + 1}`, {title: name}),
      el("div", "bar", [el("div", "level", [], {style: {width: share(level)}}), el("div", "threshold", [], {style: {left: share(threshold)}})]),
      el("span", "", `level ${level}, needs ${threshold}`),
    ]);
  }));
}

// showVoters lists the missing first. Some may no longer be among the members, since they are forgotten there.
function showVoters({election, members}) {
  $("voters").hidden = !election?.voters;
  if ($("voters").hidden) return;
  const {leader, voters} = election, missing = new Set(election.missing_voters);
  const paused = new Set(members.filter(m => m.reason === "paused").map(m => m.id));
  const states = [["missing", "bad", id => missing.has(id)], ["paused", "warn", id => paused.has(id)], ["leader", "accent", id => id === leader], ["", "good", () => true]];
  const ranked = voters.map(id => ({id, rank: states.findIndex(([, , holds]) => holds(id))})).sort((a, b) => a.rank - b.rank || byName(a.id, b.id));
  patch($("voter-list"), ranked.slice(0, maxRows).map(({id, rank}) => {
    const [state, tone] = states[rank];
    return el("span", `pill ${tone}`, state ? `${id} · ${state}` : id, {title: id});
  }));
  $("voters-note").textContent = voters.length
    ? `${count(voters.length - missing.size)} of ${count(voters.length)} present; a leader needs a majority`
    : "none before the first election";
}

// ranges writes sorted numbers as "0–3, 7".
function ranges(numbers) {
  const runs = [];
  for (const n of numbers) {
    if (runs.at(-1)?.to === n - 1) runs.at(-1).to = n;
    else runs.push({from: n, to: n});
  }
  return runs.map(({from, to}) => from === to ? from : `${from}–${to}`).join(", ");
}

function showLeases({leases = []}) {
  $("held").hidden = !leases.length;
  table("leases", leases.map(({name, shards, held, callers}) => [
    td(name, "id"),
    td(shards > 1 ? `${count(held.length)} of ${count(shards)}` : held.length ? "yes" : "no", `dot ${held.length ? "trusted" : "quiet"}`),
    td(shards > 1 ? ranges(held) : "", "code quiet"),
    td(count(callers), "number"),
  ]), "those that this process asks for");
}

const tagsOf = m => Object.entries(m.tags).map(([key, value]) => `${key}=${value}`).join(" ");

const reasons = {silent: "went silent", exited: "its process exited", paused: "its process is paused", unhealthy: "its service is not working"};

function notes(m, status) {
  return [
    m.id === status.id && "this node",
    m.id === status.election?.leader && (status.election.idle ? "leader, runs no work" : "leader"),
    m.role !== "full" && m.role,
    m.behind ? `behind ${m.behind.join(", ")}` : !m.tags && (reasons[m.reason] ?? m.reason),
    m.proven && "exit proven",
    !m.tags && m.meta,
  ].filter(Boolean).join(" · ");
}

function showMembers(status) {
  const tone = m => ailments.includes(m.reason) ? m.reason : m.status;
  const members = status.members.toSorted((a, b) => byName(a.id, b.id));
  $("mosaic").hidden = members.length <= 12 || members.length > maxMosaic;
  patch($("mosaic"), $("mosaic").hidden ? [] : members.map(m => el("i", tone(m), [], {title: m.id})));

  // Tags need room. They take that of the hops, and the reason moves from the notes to the status.
  const tagged = members.some(m => m.tags);
  $("tags-heading").hidden = !tagged;
  $("hops-heading").hidden = tagged;

  const urgency = m => ["suspected", ...ailments, "unknown", "left", "trusted"].indexOf(tone(m));
  table("members", members.sort((a, b) => urgency(a) - urgency(b)).map(m => [
    td(m.id, "id", `${m.id}\nepoch ${m.epoch}`),
    td(m.reason && (tagged || ailments.includes(m.reason)) ? `${m.status}, ${m.reason}` : m.status, `dot ${tone(m)}`),
    m.since ? td(age(m.since, status.time), "", m.since) : td("–"),
    ...tagged ? [] : [td(m.hops || "–", "number")],
    td(m.addr ?? "", "code quiet"),
    ...tagged ? [td(tagsOf(m), "code")] : [],
    td(notes(m, status), "quiet"),
  ]), members.every(m => m.status === "trusted") ? "all trusted" : "suspected first");
}

function showLinks({links}) {
  table("links", links.toSorted((a, b) => a.up - b.up || byName(a.id, b.id)).map(l => [
    td(l.id || l.addr, "id", `${l.id}\n${l.addr}`),
    l.up ? td("up", "dot up") : td("down", "dot down"),
    td(l.rtt_seconds ? duration(l.rtt_seconds) : "–", "number"),
    td(`${Math.round(100 * l.loss)}%`, l.loss >= 0.05 ? "number warn" : "number"),
    td(duration(l.timeout_seconds), "number"),
  ]), links.length ? "those that this node watches itself" : "none");
}

const eventTones = {trusted: "trusted", suspected: "suspected", "not trusted": "suspected", "no leader": "suspected", stale: "warn", paused: "warn", resumed: "trusted", unhealthy: "warn", healthy: "trusted", leads: "accent", restarted: "accent"};

function showEvents({events}) {
  table("events", events.map(e => [
    td(clock(e.time), "code quiet", e.time),
    e.id ? td(e.id, "id") : td(e.kind === "trust" ? "the system" : "the election"),
    td(e.proven ? "exit proven" : e.reason && e.reason !== e.what ? `${e.what}: ${e.reason}` : e.what, `dot ${eventTones[e.what] ?? "quiet"}`),
  ]), "newest first");
}

function showCounters({stats}) {
  const row = (name, text, tone = "") => el("div", tone, [el("span", "", name), el("b", "", text)]);
  const fault = (name, n) => row(name, count(n), n ? "warn" : "");
  const {dropped} = stats;
  patch($("counters"), [
    row("Packets sent", count(stats.packets_sent)), row("Packets received", count(stats.packets_received)),
    row("Suspicions", count(stats.suspicions)), row("Stale packets", count(dropped.stale)),
    fault("False timeouts", stats.mistakes), fault("Damaged", dropped.damaged),
    fault("Stalls", stats.stalls), fault("Other cluster", dropped.foreign),
    row("Lag", stats.lag_seconds ? duration(stats.lag_seconds) : "0"), fault("Unknown version", dropped.version),
    fault("Send errors", stats.send_errors), fault("Wrong key", dropped.key),
    fault("Save errors", stats.save_errors), fault("Refused", dropped.refused),
    fault("ID conflicts", stats.duplicate_ids),
  ]);
}

function showProblems({problems = [], time}) {
  const sentence = text => text.charAt(0).toUpperCase() + text.slice(1);
  // The first problem of each kind comes first, so that many of one kind cannot hide another.
  const kinds = new Set(), firsts = [], others = [];
  for (const p of problems) {
    (kinds.has(p.kind) ? others : firsts).push(p);
    kinds.add(p.kind);
  }
  const shown = [...firsts, ...others].slice(0, Math.max(maxProblems, firsts.length));
  $("problems").hidden = !problems.length;
  $("problems-note").textContent = shown.length < problems.length ? `${shown.length} of ${count(problems.length)} shown; the JSON has all` : "what is wrong now";
  patch($("problem-list"), shown.map(p => el("div", "problem", [
    el("b", "", sentence(p.message), {title: p.kind}),
    el("span", "code", [p.subject, p.detail].filter(Boolean).join(": ")),
    el("span", "when", p.since ? age(p.since, time) : ""),
    el("p", "", `${sentence(p.remedy)}.`),
  ])));
}

function showHealth(text, tone, alerts = []) {
  $("health").textContent = text;
  $("health").className = `pill ${tone}`;
  patch($("alerts"), alerts.filter(Boolean).map(alert => el("p", "alert bad", alert)));
}

const main = document.querySelector("main");
const recent = []; // a few seconds of answers, for steady rates

function show() {
  const status = recent.at(-1);
  if (!status) return;
  main.hidden = false;
  $("self").textContent = status.id;
  $("updated").textContent = `as of ${clock(status.time)}`;
  document.title = `${status.id} · vigil`;
  showTiles(status, recent[0]);
  for (const part of [showProblems, showTrust, showVoters, showLeases, showMembers, showLinks, showEvents, showCounters]) part(status);
  $("topology").hidden = !status.topology;
  if (status.topology) {
    $("topology-note").textContent = `${plural(status.topology.length, "link")} up`;
    topology.show(status);
  }
}

async function refresh() {
  try {
    const response = await fetch(source, {signal: AbortSignal.timeout(giveUpAfter)});
    if (!response.ok) throw new Error(`HTTP ${response.status}`);
    const status = await response.json(), {stats} = status;
    if (recent.push(status) > 6) recent.shift();
    show();
    main.className = "";
    const alerts = [stats.save_error && `The state is not saved: ${stats.save_error}`];
    if (!status.healthy) showHealth(status.problem.split(":")[0], "bad", alerts); // the rest repeats the problems
    else if (status.problems) showHealth(`healthy, with ${plural(status.problems.length, "problem")}`, "warn", alerts);
    else showHealth("healthy", "good", alerts);
  } catch (error) {
    main.className = "lost";
    showHealth("no answer", "bad", [`The node does not answer (${error.message}). What follows is the last that it said.`]);
  }
  setTimeout(refreshIfSeen, refreshEvery);
}

function refreshIfSeen() {
  if (document.hidden) document.addEventListener("visibilitychange", refresh, {once: true});
  else refresh();
}

function filterBy(text) {
  $("filter").value = text;
  history.replaceState(null, "", text ? `#${new URLSearchParams({filter: text})}` : "#");
  show();
}

$("json").href = source;
$("filter").value = new URLSearchParams(location.hash.slice(1)).get("filter") ?? "";
$("filter").oninput = event => filterBy(event.target.value);
$("mosaic").onclick = event => filterBy(event.target.title);
refresh();
