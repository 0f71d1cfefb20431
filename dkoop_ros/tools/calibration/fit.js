// The fit of fit.py, for the browser. A matrix is an array of rows. A test holds the two together.
const sum = values => values.reduce((a, b) => a + b, 0);
const mean = points => [0, 1].map(k => sum(points.map(point => point[k])) / points.length);
const minus = (a, b) => a.map((value, k) => value - b[k]);
const dot = (a, b) => sum(a.map((value, k) => value * b[k]));
const transposed = m => m[0].map((_, k) => m.map(row => row[k]));
const times = (m, v) => m.map(row => dot(row, v));
const product = (...all) => all.reduce((a, b) => a.map(row => times(transposed(b), row)));
const added = all => all[0].map((row, i) => row.map((_, j) => sum(all.map(m => m[i][j]))));
const shifting = ([x, y]) => [[1, 0, x], [0, 1, y], [0, 0, 1]];

// By Gauss-Jordan elimination.
function inverse(m) {
  const rows = m.map((row, i) => [...row, ...row.map((_, j) => +(i === j))]);
  for (let k = 0; k < m.length; k++) {
    rows.push(...rows.splice(k).sort((a, b) => Math.abs(b[k]) - Math.abs(a[k])));
    const pivot = rows[k].map(value => value / rows[k][k]);
    rows.forEach((row, i) => rows[i] = i === k ? pivot : minus(row, pivot.map(v => v * row[k])));
  }
  return rows.map(row => row.slice(m.length));
}

// Throws the message that says why, if the pairs define no homography.
function fitHomography(pixels, positions, rules) {
  const { FEWEST, PIXEL_ERROR, GROUND_ERROR, THIN, DISAGREEING, ROUNDS, SINGULAR, MESSAGES } = rules;
  if (pixels.length < FEWEST) throw MESSAGES.few;
  const centre = mean(pixels), origin = mean(positions);
  const spread = Math.max(sum(pixels.map(p => Math.hypot(...minus(p, centre)))) / pixels.length, 1);
  const normalized = pixel => minus(pixel, centre).map(value => value / spread);
  const points = pixels.map(normalized), measured = positions.map(p => minus(p, origin));

  const matrix = h => [h.slice(0, 3), h.slice(3, 6), [h[6], h[7], 1]];
  function project(h, point) {
    const [x, y, depth] = times(matrix(h), [...point, 1]);
    return [[x / depth, y / depth], depth];
  }
  const jacobian = ([u, v], [x, y], depth) =>
    [[u, v, 1, 0, 0, 0, -x * u, -x * v], [0, 0, 0, u, v, 1, -y * u, -y * v]]
      .map(row => row.map(value => value / depth));
  function solve(jacobians, weights, residuals) {
    const weighted = jacobians.map((j, n) => product(transposed(j), weights[n]));
    const normal = added(weighted.map((w, n) => product(w, jacobians[n]))), covariance = inverse(normal);
    if (!(Math.hypot(...normal.flat()) * Math.hypot(...covariance.flat()) < SINGULAR)) throw MESSAGES.singular;
    return [times(covariance, added(weighted.map((w, n) => [times(w, residuals[n])]))[0]), covariance];
  }
  function inALine(some) {
    const middle = mean(some), about = some.map(point => minus(point, middle));
    const [[xx, xy], [, yy]] = product(transposed(about), about), split = Math.hypot(xx - yy, 2 * xy);
    return xx + yy - split < THIN ** 2 * (xx + yy + split);
  }

  let weights = points.map(() => [[1, 0], [0, 1]]), residuals, step;
  let [h, covariance] = solve(points.map((p, n) => jacobian(p, measured[n], 1)), weights, measured);
  for (let round = 0; round < ROUNDS; round++) {
    const projected = points.map(point => project(h, point));
    if (!projected.every(([, depth]) => depth > 0)) throw MESSAGES.crossed;
    weights = projected.map(([ground, depth]) => {
      const stretch = [0, 1].map(i => [0, 1].map(j =>
        PIXEL_ERROR * (h[3 * i + j] - ground[i] * h[6 + j]) / (spread * depth)));
      const level = [[GROUND_ERROR ** 2, 0], [0, GROUND_ERROR ** 2]];
      return inverse(added([product(stretch, transposed(stretch)), level]));
    });
    residuals = projected.map(([ground], n) => minus(measured[n], ground));
    [step, covariance] = solve(points.map((p, n) => jacobian(p, ...projected[n])), weights, residuals);
    h = h.map((value, k) => value + step[k]);
  }

  const surprises = residuals.map((residual, n) => dot(residual, times(weights[n], residual)));
  const excess = Math.max(sum(surprises) / Math.max(2 * (points.length - FEWEST), 1), 1);
  const applies = {
    line: measured.some((_, k) => inALine(measured.filter((_, n) => n !== k))),
    unchecked: points.length === FEWEST,
    mirrored: (h[0] - h[2] * h[6]) * (h[4] - h[5] * h[7]) > (h[1] - h[2] * h[7]) * (h[3] - h[5] * h[6]),
    disagreeing: excess > DISAGREEING ** 2,
  };
  const worst = surprises.indexOf(Math.max(...surprises)) + 1;
  const scaling = [[1 / spread, 0, 0], [0, 1 / spread, 0], [0, 0, 1]];
  return {
    homography: product(shifting(origin), matrix(h), scaling, shifting(minus([0, 0], centre))),
    errors: residuals.map(residual => Math.hypot(...residual)),
    warnings: Object.keys(applies).filter(key => applies[key]).map(key => MESSAGES[key].replace("{}", worst)),
    uncertainty(pixel) {
      const point = normalized(pixel), [ground, depth] = project(h, point);
      const variance = sum(jacobian(point, ground, depth).map(row => dot(row, times(covariance, row))));
      return depth > 0 ? Math.sqrt(excess * variance) : Infinity;
    },
  };
}
