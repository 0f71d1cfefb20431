// The calibration page: two panes to click in, and the fit drawn over the picture. See page.py.
(() => {
  const $ = id => document.getElementById(id);
  const given = JSON.parse($("given").textContent), [width, height] = given.size;
  const COLOURS = { pair: "#e25818", pending: "#1862e2", grid: "#ffe14d", wall: "#00e0ff", rule: "#9db4d8" };
  const DRAG = 4, ZOOM = 1.5, SHADES = 96;  // pixels that make a click a drag; a step; cells across
  const NEAREST = 0.02;  // share of the pairs' distance from the camera, within which lines are cut

  // A pair is { pixel, position }. The pending one has only one of the two as yet.
  let state = { pairs: given.pairs, pending: {} }, fit = null, shade = null;
  const history = [];
  const loaded = src => src && Object.assign(new Image(), { src, onload: () => draw() });
  const picture = loaded(given.picture), map = loaded(given.map?.picture);

  // A canvas that shows the bounds [left, top, right, bottom], and can be zoomed and dragged.
  class Pane {
    constructor(id, bounds, clicked) {
      Object.assign(this, { canvas: $(id), bounds, down: Math.sign(bounds[3] - bounds[1]) });
      const at = event => [event.offsetX, event.offsetY];
      let press = null;
      this.canvas.onpointerdown = event => press = event.button ? null : { at: at(event), middle: this.middle };
      this.canvas.onpointermove = event => {
        const moved = press && event.buttons && minus(at(event), press.at);
        if (!moved || !(press.dragged ||= Math.hypot(...moved) > DRAG)) return;
        this.middle = minus(press.middle, [moved[0] / this.scale, this.down * moved[1] / this.scale]);
        draw();
      };
      this.canvas.onpointerup = event => {
        if (press && !press.dragged) clicked(this.fromScreen(at(event)));
        press = null;
      };
      this.canvas.onwheel = event => {
        event.preventDefault();
        this.zoom(ZOOM ** -Math.sign(event.deltaY), this.fromScreen(at(event)));
      };
      $(`${id}-in`).onclick = () => this.zoom(ZOOM, this.middle);
      $(`${id}-out`).onclick = () => this.zoom(1 / ZOOM, this.middle);
      $(`${id}-all`).onclick = () => { this.showAll(); draw(); };
      this.showAll();
    }

    get size() { return [this.canvas.clientWidth, this.canvas.clientHeight]; }

    showAll() {
      const [left, top, right, bottom] = this.bounds;
      this.middle = [(left + right) / 2, (top + bottom) / 2];
      this.scale = Math.min(this.size[0] / (right - left), this.size[1] / Math.abs(bottom - top));
    }

    zoom(factor, about) {
      this.middle = about.map((value, k) => value + (this.middle[k] - value) / factor);
      this.scale *= factor;
      draw();
    }

    toScreen(point) {
      const [x, y] = minus(point, this.middle);
      return [this.size[0] / 2 + this.scale * x, this.size[1] / 2 + this.down * this.scale * y];
    }

    fromScreen([x, y]) {
      const offset = [x - this.size[0] / 2, this.down * (y - this.size[1] / 2)];
      return this.middle.map((value, k) => value + offset[k] / this.scale);
    }

    clear() {
      [this.canvas.width, this.canvas.height] = this.size.map(side => side * devicePixelRatio);
      this.pen = this.canvas.getContext("2d");
      this.pen.scale(devicePixelRatio, devicePixelRatio);
      this.pen.font = "bold 14px system-ui";
    }

    // With its first corner at a point, turned, and of this size.
    image(image, corner, yaw, [across, along]) {
      const pen = this.pen;
      pen.save();
      pen.translate(...this.toScreen(corner));
      pen.scale(this.scale, this.down * this.scale);
      pen.rotate(yaw);
      pen.imageSmoothingEnabled = this.scale * across < 2 * image.width;
      if (image.width) pen.drawImage(image, 0, 0, across, along);
      pen.restore();
    }

    lines(segments, colour, lineWidth) {
      const pen = Object.assign(this.pen, { strokeStyle: colour, lineWidth });
      pen.beginPath();
      for (const [from, to] of segments) { pen.moveTo(...this.toScreen(from)); pen.lineTo(...this.toScreen(to)); }
      pen.stroke();
    }

    mark(point, label, colour) {
      const [x, y] = this.toScreen(point), pen = Object.assign(this.pen, { fillStyle: colour });
      for (const [strokeStyle, lineWidth] of [["white", 4], [colour, 1.5]]) {
        Object.assign(pen, { strokeStyle, lineWidth }).beginPath();
        pen.arc(x, y, 7, 0, 2 * Math.PI);
        pen.stroke();
      }
      pen.fillRect(x - 1, y - 1, 2, 2);
      Object.assign(pen, { strokeStyle: "white", lineWidth: 3 }).strokeText(label, x + 10, y - 8);
      pen.fillText(label, x + 10, y - 8);
    }
  }

  const rounded = (point, digits) => point.map(value => +value.toFixed(digits));
  const inPicture = pixel => pixel.every((value, k) => value >= -0.5 && value <= given.size[k] - 0.5);
  const [x0, y0, x1, y1] = given.area;
  const panes = {
    pixel: new Pane("picture", [-0.5, -0.5, width - 0.5, height - 0.5], p => inPicture(p) && add({ pixel: rounded(p, 1) })),
    position: new Pane("ground", [x0, y1, x1, y0], p => add({ position: rounded(p, 3) })),
  };

  function add(half) {
    const pending = { ...state.pending, ...half }, whole = pending.pixel && pending.position;
    change(whole ? { pairs: [...state.pairs, pending], pending: {} } : { pending });
  }

  function change(changes) {
    history.push(state);
    state = { ...state, ...changes };
    refresh();
  }

  function undo() {
    state = history.pop() ?? state;
    refresh();
  }

  function refresh() {
    let notes;
    try {
      fit = fitHomography(...["pixel", "position"].map(key => state.pairs.map(pair => pair[key])), given.rules);
      [notes, shade] = [fit.warnings, shading()];
    } catch (fault) {
      if (typeof fault !== "string") throw fault;
      [fit, notes] = [null, [fault]];
    }
    const { pixel, position } = state.pending, number = state.pairs.length + 1;
    $("next").textContent = pixel ? `Now click point ${number} on the map, or type its coordinates.`
      : position ? `Now click point ${number} in the picture.`
      : `Click point ${number} in the picture. It must lie on the floor, such as the foot of a corner.`;
    $("notes").replaceChildren(...notes.map(textContent => element("li", { textContent })));
    $("pairs").replaceChildren(...state.pairs.map(row));
    [$("undo").disabled, $("save").disabled] = [!history.length, !fit];
    draw();
  }

  function element(tag, properties, ...children) {
    const made = Object.assign(document.createElement(tag), properties);
    made.append(...children);
    return made;
  }

  function row(pair, n) {
    const input = (key, k) => element("input", {
      type: "number", step: "any", value: pair[key][k],
      onchange: ({ target: { valueAsNumber } }) => isNaN(valueAsNumber) ? refresh()
        : change({ pairs: state.pairs.with(n, { ...pair, [key]: pair[key].with(k, valueAsNumber) }) }),
    });
    const error = fit && state.pairs.length > given.rules.FEWEST ? fit.errors[n].toFixed(2) : "";
    const remove = element("button", { onclick: () => change({ pairs: state.pairs.toSpliced(n, 1) }) }, "Remove");
    const cells = [n + 1, input("pixel", 0), input("pixel", 1), input("position", 0), input("position", 1), error, remove];
    return element("tr", {}, ...cells.map(cell => element("td", {}, cell)));
  }

  // A small picture that is dark wherever the fit is too uncertain.
  function shading() {
    const canvas = element("canvas", { width: SHADES, height: Math.ceil(SHADES * height / width) });
    const pen = Object.assign(canvas.getContext("2d"), { fillStyle: "rgb(90 0 20 / 55%)" });
    for (let j = 0; j < canvas.height; j++) for (let i = 0; i < canvas.width; i++) {
      const pixel = [(i + 0.5) * width / canvas.width - 0.5, (j + 0.5) * height / canvas.height - 0.5];
      if (!(fit.uncertainty(pixel) <= given.rules.USABLE)) pen.fillRect(i, j, 1, 1);
    }
    return canvas;
  }

  // The segments between whole metres in the bounds, or between tens or hundreds if `step` says so.
  function lattice([left, bottom], [right, top], step) {
    const along = (low, high) => Array.from(
      { length: Math.floor(high / step) - Math.ceil(low / step) + 1 }, (_, k) => (Math.ceil(low / step) + k) * step);
    return [...along(left, right).map(x => [[x, bottom], [x, top]]), ...along(bottom, top).map(y => [[left, y], [right, y]])];
  }

  // Segments of the ground in the picture, less their parts behind the camera.
  function inView(segments, middle) {
    const back = inverse(fit.homography), least = NEAREST * times(back, [...middle, 1])[2];
    const cut = (a, b) => a[2] >= least ? a : a.map((value, k) => value + (b[k] - value) * (least - a[2]) / (b[2] - a[2]));
    return segments.map(ends => ends.map(end => times(back, [...end, 1])))
      .filter(([a, b]) => Math.max(a[2], b[2]) > least)
      .map(([a, b]) => [cut(a, b), cut(b, a)].map(([u, v, depth]) => [u / depth, v / depth]));
  }

  function drawPicture(pane) {
    pane.image(picture, [-0.5, -0.5], 0, given.size);
    if (!fit || !$("overlay").checked) return;
    const middle = mean(state.pairs.map(pair => pair.position));
    const [low, high] = [-given.reach, given.reach].map(by => middle.map(value => value + by));
    pane.pen.save();
    pane.pen.beginPath();
    pane.pen.rect(...pane.toScreen([-0.5, -0.5]), pane.scale * width, pane.scale * height);
    pane.pen.clip();
    pane.lines(inView(lattice(low, high, 1), middle), COLOURS.grid, 0.6);
    pane.lines(inView(given.walls, middle), COLOURS.wall, 2);
    pane.image(shade, [-0.5, -0.5], 0, given.size);
    pane.pen.restore();
  }

  function drawGround(pane) {
    if (map) pane.image(map, given.map.origin.slice(0, 2), given.map.origin[2], given.map.size);
    const step = 10 ** Math.max(Math.ceil(Math.log10(12 / pane.scale)), 0);
    pane.lines(lattice(pane.fromScreen([0, pane.size[1]]), pane.fromScreen([pane.size[0], 0]), step), COLOURS.rule, 0.5);
    $("ground-step").textContent = `Squares of ${step} m; x to the right, y up`;
  }

  function draw() {
    for (const [key, pane] of Object.entries(panes)) {
      pane.clear();
      (key === "pixel" ? drawPicture : drawGround)(pane);
      state.pairs.forEach((pair, n) => pane.mark(pair[key], n + 1, COLOURS.pair));
      if (state.pending[key]) pane.mark(state.pending[key], state.pairs.length + 1, COLOURS.pending);
    }
  }

  function save(download, lines) {
    element("a", { download, href: URL.createObjectURL(new Blob([lines.join("\n") + "\n"])) }).click();
  }

  $("typed").onsubmit = event => {
    event.preventDefault();
    add({ position: [$("x").valueAsNumber, $("y").valueAsNumber] });
    event.target.reset();
  };
  $("save").onclick = () => save("homography.txt", [given.header, ...fit.homography.map(line => line.join(" "))]);
  $("save-pairs").onclick = () => save("pairs.csv", [given.columns, ...state.pairs.map(p => [...p.pixel, ...p.position])]);
  [$("undo").onclick, $("overlay").onchange, window.onresize] = [undo, draw, draw];
  document.onkeydown = event => {
    if ((event.ctrlKey || event.metaKey) && event.key === "z" && event.target.type !== "number") undo();
  };
  refresh();
})();
