// Draws the links that are up. Distances in the picture follow distances in hops,
// so a ring looks like a ring and a grid like a grid.

const maxDrawn = 1200; // the layout takes time in the square of this
const maxLabelled = 40;

function svg(tag, attributes, text) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  if (text !== undefined) node.textContent = text;
  return node;
}

// search goes breadth-first, and gives each node's hops and the node before it.
function search(neighbours, start) {
  const hops = new Int16Array(neighbours.length).fill(-1), before = [], queue = [start];
  hops[start] = 0;
  for (const at of queue) {
    for (const next of neighbours[at]) {
      if (hops[next] >= 0) continue;
      hops[next] = hops[at] + 1;
      before[next] = at;
      queue.push(next);
    }
  }
  return {hops, before};
}

// firstGuess spreads the nodes by their hops from two pairs of far-apart nodes.
function firstGuess(hops) {
  const best = score => hops.reduce((top, _, i) => score(i) > score(top) ? i : top, 0);
  const west = hops[best(i => hops[0][i])], east = hops[best(i => west[i])];
  const north = hops[best(i => Math.min(west[i], east[i]))];
  const south = hops[best(i => north[i] + Math.min(west[i], east[i]))];
  return hops.map((_, i) => [(west[i] - east[i]) / 2 + Math.cos(i) / 50, (north[i] - south[i]) / 2 + Math.sin(i) / 50]);
}

// relax moves each node to where the others, the near ones most, would have it.
function relax(points, hops) {
  for (let round = Math.min(300, 2e7 / points.length ** 2); round > 0; round--) {
    points.forEach((p, i) => {
      let x = 0, y = 0, total = 0;
      for (let j = 0; j < points.length; j++) {
        const q = points[j], want = hops[i][j];
        if (want <= 0) continue;
        const dx = p[0] - q[0], dy = p[1] - q[1];
        const stretch = want / (Math.sqrt(dx * dx + dy * dy) || 1), weight = 1 / (want * want);
        x += weight * (q[0] + dx * stretch);
        y += weight * (q[1] + dy * stretch);
        total += weight;
      }
      if (total) [p[0], p[1]] = [x / total, y / total];
    });
  }
}

// level turns the points so that their longest axis lies flat.
function level(points) {
  const mean = axis => points.reduce((sum, p) => sum + p[axis], 0) / points.length;
  const [cx, cy] = [mean(0), mean(1)];
  let spread = 0, skew = 0;
  for (const [x, y] of points) {
    spread += (x - cx) ** 2 - (y - cy) ** 2;
    skew += 2 * (x - cx) * (y - cy);
  }
  const angle = Math.atan2(skew, spread) / 2, cos = Math.cos(angle), sin = Math.sin(angle);
  return points.map(([x, y]) => [x * cos + y * sin, y * cos - x * sin]);
}

// fit scales the points into a box. It widens a round shape, to make use of the box.
function fit(points, width, height, margin) {
  const range = axis => {
    const values = points.map(p => p[axis]), least = Math.min(...values), most = Math.max(...values);
    return {middle: (least + most) / 2, size: Math.max(most - least, 1)};
  };
  const x = range(0), y = range(1), roomX = (width - 4 * margin) / x.size, roomY = (height - 2 * margin) / y.size;
  const scaleY = Math.min(roomX, roomY), scaleX = Math.min(roomX, 1.8 * scaleY);
  return points.map(p => [width / 2 + (p[0] - x.middle) * scaleX, height / 2 + (p[1] - y.middle) * scaleY]);
}

// graphOf numbers the linked members, with this node as 0.
function graphOf(status) {
  const ids = [...new Set([status.id, ...status.topology.flat()])];
  const number = new Map(ids.map((id, i) => [id, i])), neighbours = ids.map(() => []);
  const edges = status.topology.map(link => link.map(id => number.get(id)));
  for (const [a, b] of edges) {
    neighbours[a].push(b);
    neighbours[b].push(a);
  }
  return {ids, number, neighbours, edges};
}

class Topology {
  places = new Map(); // of the last drawing, so that a change moves little

  constructor(picture, caption) {
    Object.assign(this, {picture, caption});
  }

  show(status) {
    const width = this.picture.parentNode.clientWidth;
    const subject = JSON.stringify([width, status.topology, status.members.map(m => [m.id, m.status])]);
    if (subject === this.subject) return;
    this.subject = subject;

    const graph = graphOf(status), tooMany = graph.ids.length > maxDrawn;
    this.caption.textContent = tooMany ? `Too many members to draw: the links are in the JSON.` : "Point at a member to see a path to it.";
    this.picture.replaceChildren();
    this.picture.setAttribute("height", 0);
    if (tooMany) return;

    const crowded = graph.ids.length > maxLabelled, height = crowded ? 440 : graph.ids.length > 9 ? 360 : 230;
    const points = fit(this.layOut(graph), width, height, crowded ? 20 : 36);
    this.picture.classList.toggle("crowded", crowded);
    this.drawGraph(graph, points, crowded);
    const apart = status.members.filter(m => !graph.number.has(m.id));
    this.picture.setAttribute("height", height + this.drawApart(apart, width, height));
  }

  layOut({ids, neighbours}) {
    const hops = ids.map((_, i) => search(neighbours, i).hops);
    const familiar = ids.length > 3 && ids.every(id => this.places.has(id));
    let points = familiar ? ids.map(id => this.places.get(id)) : firstGuess(hops);
    relax(points, hops);
    if (!familiar || ids.length <= maxLabelled) points = level(points);
    this.places = new Map(ids.map((id, i) => [id, points[i]]));
    return points;
  }

  drawGraph({ids, neighbours, edges}, points, crowded) {
    for (const [a, b] of edges) {
      this.picture.append(svg("line", {x1: points[a][0], y1: points[a][1], x2: points[b][0], y2: points[b][1]}));
    }
    const trail = this.picture.appendChild(svg("polyline", {})), {before} = search(neighbours, 0);
    for (let i = ids.length - 1; i >= 0; i--) { // this node last, on top
      const plain = crowded && i > 0;
      this.drawMember(ids[i], i ? "trusted" : "accent", points[i], plain ? 4.5 : 9, !plain).onpointerenter = () => {
        const path = [];
        for (let at = i; at !== undefined; at = before[at]) path.unshift(at);
        trail.setAttribute("points", path.map(at => points[at]).join(" "));
        this.caption.textContent = path.map(at => ids[at]).join(" → ");
      };
    }
  }

  // drawApart lines up the members that no link reaches, and returns the height that it took.
  drawApart(members, width, top) {
    if (!members.length) return 0;
    const left = 150, labelled = members.length <= (width - left) / 90, step = labelled ? 90 : 13;
    const perRow = Math.floor((width - left) / step), shown = members.slice(0, 5 * perRow);
    this.picture.append(svg("text", {x: 18, y: top + 14, class: "caption quiet"}, `Not reached: ${members.length}`));
    shown.forEach((m, i) => {
      const point = [left + i % perRow * step + (labelled ? 10 : 0), top + 10 + Math.floor(i / perRow) * step];
      this.drawMember(m.id, m.status, point, labelled ? 8 : 5.5, labelled);
    });
    return labelled ? 48 : 16 + Math.ceil(shown.length / perRow) * step;
  }

  drawMember(id, tone, [x, y], radius, labelled) {
    const circle = this.picture.appendChild(svg("circle", {cx: x, cy: y, r: radius, class: tone}));
    circle.append(svg("title", {}, id));
    if (labelled) this.picture.append(svg("text", {x, y: y + radius + 16, class: tone}, id.length > 13 ? `${id.slice(0, 5)}…${id.slice(-7)}` : id));
    return circle;
  }
}
