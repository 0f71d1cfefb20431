// The report's player: the ground from above, and plots that share its cursor. See player.py.
(() => {
  const run = JSON.parse(document.getElementById("run").textContent);
  const $ = id => document.getElementById(id);
  const COLOURS = {
    ink: "#1d2433", rule: "#d5d9e2", unobserved: "#c8cbd2", forecast: "#e25818", robot: "#1862e2",
    track: "#169454", truth: "#7a2fc4", collision: "#d11a2a", scan: "#00788a",
  };
  const STATUSES = { driving: "#bcd4fa", arrived: "#b5e3c8", idle: "#e4e6eb", driving_by_scan: "#b3e0e6" };
  const TROUBLE = "#f5b78f";
  const MARGIN = { left: 58, right: 12, top: 10, bottom: 38 };  // pixels around the ground
  const STRIP = 74, STRIP_GAP = 24, STATUS_STRIP = 20;  // pixels of one plot, and above each
  const CLOSE_UP = run.samples ? 10 : 16;  // metres across the view that follows the robot
  const [begin, end] = run.span, samples = run.samples;
  const [x0, y0, x1, y1] = run.area;
  let time = begin, playing = false;

  const on = name => $(`layer-${name}`)?.checked;
  const newest = (times, t) => Math.max(times.findLastIndex(each => each <= t + 1e-6), 0);
  const moments = run.moments.map(moment => moment.time);
  const pictures = run.pictures.map(src => Object.assign(new Image(), { src, onload: () => draw() }));

  function ticks(low, high, count) {
    const rough = (high - low) / count, power = 10 ** Math.floor(Math.log10(rough));
    const step = power * [1, 2, 5, 10].find(factor => factor * power >= rough), found = [];
    for (let k = Math.ceil(low / step); k * step <= high + 1e-9; k++) found.push(+(k * step).toFixed(6));
    return found;
  }

  // A canvas of this height, as wide as its box, sharp on any screen.
  function surface(canvas, height) {
    const width = canvas.parentElement.clientWidth, ratio = devicePixelRatio;
    Object.assign(canvas, { width: width * ratio, height: height(width) * ratio });
    canvas.style.width = `${width}px`;
    const pen = canvas.getContext("2d");
    pen.scale(ratio, ratio);
    pen.font = "12px system-ui, sans-serif";
    pen.lineJoin = "round";
    return [pen, width, height(width)];
  }

  function line(pen, points, colour, width = 1, dash = []) {
    pen.beginPath();
    points.forEach(point => pen.lineTo(...point));
    Object.assign(pen, { strokeStyle: colour, lineWidth: width });
    pen.setLineDash(dash);
    pen.stroke();
  }

  function label(pen, text, x, y, align = "left", colour = COLOURS.ink) {
    Object.assign(pen, { fillStyle: colour, textAlign: align, textBaseline: "middle" });
    pen.fillText(text, x, y);
  }

  function placeAt(track, t) {
    if (t < track.times[0] - 1e-6 || t > track.times.at(-1) + 1e-6) return null;
    const i = newest(track.times, t), j = Math.min(i + 1, track.times.length - 1);
    const share = (t - track.times[i]) / (track.times[j] - track.times[i] || 1);
    return track.places[i].map((value, axis) => value + share * (track.places[j][axis] - value));
  }

  function drawGround() {
    const k = samples && newest(samples.time, time), moment = run.moments[newest(moments, time)];
    const robot = samples?.place[k] ?? moment.scan?.origin;
    const pad = 0.5, half = CLOSE_UP / 2;
    const [left, bottom, right, top] = on("follow") && robot
      ? [robot[0] - half, robot[1] - half, robot[0] + half, robot[1] + half]
      : [x0 - pad, y0 - pad, x1 + pad, y1 + pad];
    const scaleFor = width => Math.min(
      (width - MARGIN.left - MARGIN.right) / (right - left), 520 / (top - bottom));
    const [pen, width] = surface(
      $("ground"), width => scaleFor(width) * (top - bottom) + MARGIN.top + MARGIN.bottom);
    const scale = scaleFor(width);
    const at = ([x, y]) => [MARGIN.left + (x - left) * scale, MARGIN.top + (top - y) * scale];
    const [far, low] = at([right, bottom]), box = [MARGIN.left, MARGIN.top, far - MARGIN.left, low - MARGIN.top];
    const path = (points, ...style) => line(pen, points.map(at), ...style);
    const outline = (corners, ...style) => path([...corners, corners[0]], ...style);
    const circle = (place, radius, colour, filled) => {
      pen.beginPath();
      pen.arc(...at(place), Math.max(radius * scale, 2), 0, 2 * Math.PI);
      Object.assign(pen, { fillStyle: colour, strokeStyle: colour, lineWidth: 2 });
      pen.setLineDash([]);
      filled ? pen.fill() : pen.stroke();
    };

    for (const x of ticks(left, right, Math.max(box[2] / 70, 2))) label(pen, x, at([x, 0])[0], low + 12, "center");
    for (const y of ticks(bottom, top, Math.max(box[3] / 60, 2))) label(pen, y, MARGIN.left - 6, at([0, y])[1], "right");
    label(pen, "x (m)", (MARGIN.left + far) / 2, low + 29, "center");
    label(pen, "y (m)", 0, (MARGIN.top + low) / 2 + 14);
    pen.beginPath();
    pen.rect(...box);
    pen.clip();
    pen.fillStyle = on("grids") || on("scan") ? COLOURS.unobserved : "#f7f8fa";
    pen.fill();

    const forecast = run.forecasts[moment.forecast];
    const picture = pictures[moment.picture];
    pen.imageSmoothingEnabled = false;
    if (on("grids") && picture?.complete) pen.drawImage(picture, ...at([x0, y1]), (x1 - x0) * scale, (y1 - y0) * scale);
    if (moment.scan && on("scan")) {
      pen.beginPath();
      moment.scan.outline.forEach(point => pen.lineTo(...at(point)));
      pen.fillStyle = on("grids") ? "#40c8d828" : "#e6f7f9";
      pen.fill();
    }
    for (const x of ticks(left, right, Math.max(box[2] / 70, 2))) path([[x, bottom], [x, top]], "#1d243314");
    for (const y of ticks(bottom, top, Math.max(box[3] / 60, 2))) path([[left, y], [right, y]], "#1d243314");
    if (forecast && on("forecast")) {
      forecast.walls.forEach(wall => outline(wall, COLOURS.forecast, 1.5));
      for (const obstacle of forecast.obstacles) {
        path(obstacle.path, `${COLOURS.forecast}a0`, 1.2);
        if (obstacle.path.length) circle(obstacle.path[0], 0.05, COLOURS.forecast, true);
      }
    }
    forecast?.obstacles.forEach((obstacle, i) => {
      if (on("polytopes") || (on("threats") && moment.threats.includes(i))) {
        obstacle.polytopes.forEach((corners, step) =>
          outline(corners, COLOURS.forecast + ["ff", "90", "50"][step], step ? 1 : 1.5));
      }
    });
    if (moment.scan && on("scan")) {
      pen.fillStyle = COLOURS.scan;
      moment.scan.returns.map(at).forEach(([x, y]) => pen.fillRect(x - 1.2, y - 1.2, 2.4, 2.4));
      if (!samples) circle(robot, 0.15, COLOURS.robot, true);
    }
    if (on("truth")) {
      run.posts.forEach(([x, y, radius]) => circle([x, y], radius, COLOURS.truth, false));
      run.boxes.forEach(each => {
        const place = placeAt(each, time);
        if (place) outline(each.corners.map(([x, y]) => [x + place[0], y + place[1]]), COLOURS.truth, 2);
      });
      for (const person of run.people) {
        const place = placeAt(person, time);
        if (!place) continue;
        const hit = samples.nearest[k] === person.name && samples.distance[k] < run.safe;
        circle(place, run.personRadius, hit ? COLOURS.collision : COLOURS.truth, hit);
        if (samples.nearest[k] === person.name) {
          const [x, y] = at(place);
          label(pen, person.name, x, y - run.personRadius * scale - 9, "center", COLOURS.truth);
        }
      }
    }
    if (samples) {
      circle(run.goal, run.goalRadius, COLOURS.track, false);
      if (on("track")) path(samples.place.slice(0, k + 1), COLOURS.track, 2);
      if (on("plan") && moment.plan) path(moment.plan, COLOURS.robot, 2.5);
      const [cos, sin] = [Math.cos(samples.theta[k]), Math.sin(samples.theta[k])];
      const placed = ([x, y]) => [robot[0] + cos * x - sin * y, robot[1] + sin * x + cos * y];
      outline(run.body.map(placed), COLOURS.robot, 2);
      pen.fillStyle = COLOURS.robot;
      pen.fill();
      path([robot, placed([run.nose, 0])], "white", 2);
    }
    if ($("film")) {
      $("film").hidden = !on("film");
      if (moment.film && $("film").src !== moment.film) $("film").src = moment.film;
    }
  }

  function drawPlots() {
    const strips = [
      { title: "nearest distance (m)", values: samples.distance, top: Math.max(3, 2 * run.safe), limit: run.safe },
      { title: "speed (m/s)", values: samples.speed },
      { title: "turn rate (rad/s)", values: samples.omega },
      { title: "slack", values: samples.slack },
    ];
    const [pen, width, height] = surface(
      $("plots"), () => STRIP_GAP + STATUS_STRIP + strips.length * (STRIP + STRIP_GAP) + MARGIN.bottom);
    const x = t => MARGIN.left + (t - begin) / (end - begin || 1) * (width - MARGIN.left - MARGIN.right);
    const k = newest(samples.time, time), floor = height - MARGIN.bottom;

    label(pen, `status: ${samples.status[k]}`, MARGIN.left, STRIP_GAP - 10);
    samples.status.forEach((status, i) => {
      pen.fillStyle = STATUSES[status] ?? TROUBLE;
      pen.fillRect(x(samples.time[i]), STRIP_GAP, x(samples.time[i + 1] ?? end) - x(samples.time[i]) + 1, STATUS_STRIP);
    });
    strips.forEach(({ title, values, top, limit }, row) => {
      const base = STRIP_GAP + STATUS_STRIP + (row + 1) * (STRIP + STRIP_GAP);
      const least = values.reduce((a, b) => Math.min(a, b ?? 0), 0);
      const most = top ?? values.reduce((a, b) => Math.max(a, b), 0.1);
      const y = value => base - (Math.min(value ?? most, most) - least) / (most - least) * STRIP;
      const whose = limit && samples.nearest[k] ? `, to ${samples.nearest[k]}` : "";
      label(pen, `${title}: ${values[k]?.toFixed(2) ?? "-"}${whose}`, MARGIN.left, base - STRIP - 10);
      for (const value of ticks(least, most, 3)) {
        line(pen, [[x(begin), y(value)], [x(end), y(value)]], COLOURS.rule);
        label(pen, value, MARGIN.left - 6, y(value), "right");
      }
      if (limit) line(pen, [[x(begin), y(limit)], [x(end), y(limit)]], COLOURS.collision, 1, [4, 3]);
      line(pen, values.flatMap((value, i) => value === null ? [] : [[x(samples.time[i]), y(value)]]), COLOURS.robot, 1.5);
    });
    for (const t of ticks(begin, end + 1e-3, 6)) label(pen, t, x(t), floor + 12, "center");
    label(pen, "t (s)", x((begin + end) / 2), floor + 29, "center");
    for (const t of run.collisions) line(pen, [[x(t), STRIP_GAP], [x(t), floor]], `${COLOURS.collision}70`, 2);
    line(pen, [[x(time), STRIP_GAP], [x(time), floor]], COLOURS.ink);
    $("plots").onpointerdown = $("plots").onpointermove = event => {
      if (event.buttons) stopAt(begin + (event.offsetX - x(begin)) / (x(end) - x(begin) || 1) * (end - begin));
    };
  }

  function draw() {
    $("seek").value = time;
    $("clock").textContent = `t = ${time.toFixed(2)} s`;
    $("play").textContent = playing ? "Pause" : "Play";
    drawGround();
    if (samples) drawPlots();
  }

  function stopAt(t) {
    [time, playing] = [Math.min(Math.max(t, begin), end), false];
    draw();
  }

  function play() {
    let before = performance.now();
    playing = true;
    requestAnimationFrame(function frame(now) {
      if (!playing) return;
      time = time >= end ? begin : Math.min(time + Math.max(now - before, 0) / 1000, end);
      before = now;
      draw();
      requestAnimationFrame(frame);
    });
  }

  Object.assign($("seek"), { min: begin, max: end, step: "any", oninput: () => stopAt(+$("seek").value) });
  $("play").onclick = () => playing ? stopAt(time) : play();
  for (const button of document.querySelectorAll("[data-time]")) button.onclick = () => stopAt(+button.dataset.time);
  for (const box of document.querySelectorAll("[id^=layer-]")) box.onchange = draw;
  onresize = draw;
  stopAt(run.collisions[0] ?? begin);
  if (!run.collisions.length) play();
})();
