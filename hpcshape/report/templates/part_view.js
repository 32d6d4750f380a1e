// The verified part, and the controls that colour, deform and cut it.

const element = id => document.getElementById(id);

function figure(value, digits = 4) {
  const rounded = Number(value.toPrecision(digits)), size = Math.abs(rounded);
  return size && (size < 1e-4 || size >= 1e7) ? rounded.toExponential() : String(rounded);
}

function largestOf(values) {
  return values.reduce((best, value, index) => value > values[best] ? index : best, 0);
}

async function unpackedState(packed) {
  if (!packed.motion) return packed;
  const stress = await unpacked(packed.stress), motion = await unpacked(packed.motion);
  const displacement = stress.map((_, point) => Math.hypot(motion[3 * point], motion[3 * point + 1], motion[3 * point + 2]));
  return { ...packed, stress, motion, displacement };
}

// At each point, the largest value of any case. No one deformation goes with it.
function worstOf(cases) {
  const largest = name => cases[0][name].map((_, point) => Math.max(...cases.map(each => each[name][point])));
  return { reach: Math.max(...cases.map(each => each.reach)), stress: largest("stress"), displacement: largest("displacement") };
}

// The rings for a quantity: first its told peak or else its largest value, then the other limits.
function spotsOf(state, quantity, inJoint) {
  const own = state.spots.filter(spot => spot.quantity === quantity);
  const others = state.spots.filter(spot => spot.quantity !== quantity && spot.limit !== null);
  if (own.length) return [...own, ...others];
  const isStress = quantity === "stress";
  const values = isStress && inJoint ? state.stress.map((value, point) => inJoint[point] ? 0 : value) : state[quantity];
  const point = largestOf(values), value = isStress ? values[point] : state.reach;
  return value ? [{ point, label: `largest ${figure(value)}` }, ...others] : others;
}

// The box around the part, however far the slider deforms it.
function boundsOf(points, cases = [], factor = 0) {
  const low = [Infinity, Infinity, Infinity], high = low.map(end => -end);
  for (const [motion, times] of [[points, 0], ...cases.map(each => [each.motion, factor])]) {
    for (let i = 0; i < points.length; i++) {
      const value = points[i] + times * motion[i];
      low[i % 3] = Math.min(low[i % 3], value);
      high[i % 3] = Math.max(high[i % 3], value);
    }
  }
  return [low, high];
}

function drawScale(title, palette, top, limit, hasMore) {
  const colours = palette.map(colour => `rgb(${colour.join(" ")})`), beyond = colours.pop();
  // Red would pass for failure if the scale did not say that the limit is far above it.
  element("scale-title").textContent = limit > top ? `${title} (the limit is ${figure(limit)})` : title;
  element("scale-beyond").style.background = hasMore ? beyond : "none";
  element("scale-bar").style.background = `linear-gradient(var(--upwards), ${colours.join(",")})`;
  const named = new Map([[top, figure(top)]]), ticks = new Map();
  if (limit && limit <= top) named.set(limit, `${figure(limit)} limit`);
  // Along a level bar the numbers need more room.
  const bar = element("scale-bar"), [count, clearance] = bar.clientWidth > bar.clientHeight ? [5, 0.2] : [7, 0.06];
  const power = 10 ** Math.floor(Math.log10(top / count)), step = power * [1, 2, 5, 10].find(each => each * power >= top / count);
  for (let value = 0; value < top; value += step) {
    if ([...named.keys()].every(other => Math.abs(other - value) > clearance * top)) ticks.set(value, figure(value));
  }
  bar.replaceChildren(...[...ticks, ...named].map(([value, text]) => {
    const tick = Object.assign(document.createElement("span"), { textContent: text });
    tick.style.setProperty("--at", `${100 * value / top}%`);
    return tick;
  }));
}

async function showPart(data) {
  const points = await unpacked(data.points), isSolid = Boolean(data.tetrahedra);
  const tetrahedra = isSolid && await unpacked(data.tetrahedra);
  const whole = wholeSurface(points, await unpacked(data.triangles), isSolid);
  const states = await Promise.all(data.states.map(unpackedState)), moving = states.filter(each => each.motion);
  const cases = moving.filter(each => each.isMean), extents = boundsOf(points)[1];
  for (const state of states) if (!state.motion) Object.assign(state, worstOf(cases));
  const inJoint = data.inJoint && await unpacked(data.inJoint);
  // A solid has room to deform in the border that it needs for turning.
  const bounds = boundsOf(points, moving, data.magnifications.at(-1) * (isSolid ? 0.3 : 1));
  for (const { point, offset } of data.loads) {
    offset.forEach((part, axis) => {
      bounds[0][axis] = Math.min(bounds[0][axis], points[3 * point + axis] + part);
      bounds[1][axis] = Math.max(bounds[1][axis], points[3 * point + axis] + part);
    });
  }
  const scene = new Scene(element("part"), ...bounds, isSolid, draw);
  let surface = whole, heights = null, side = 1;

  const shown = () => states[element("case")?.value ?? 0];
  const quantity = () => element("quantity").value;
  const top = () => quantity() === "stress" ? shown().topStress : shown().reach || 1;
  const reading = new Reading(scene, quantity);

  function draw(isRough) {
    const state = shown(), factor = data.magnifications[element("deformation").value];
    scene.begin(isRough);
    const seen = scene.projected(points, state.motion, factor);
    if (factor || heights) scene.raster.paint(whole, scene.projected(points));
    scene.raster.paint(surface, seen, state[quantity()], scene.lamp, element("joints")?.checked && inJoint);
    scene.show(data.palette, top());
    if (element("marks").checked) drawMarks(state, seen);
    element("magnification").textContent = !factor ? "undeformed" : factor === 1 ? "× 1, true scale"
      : `× ${figure(factor)}, ${factor > 1 ? "magnified" : "reduced"}`;
    reading.update();
  }

  function drawMarks(state, seen) {
    const marks = new Marks(scene, seen, point => !heights || heights[point] < 1e-3 * scene.size, data.cellSize);
    const loads = state.arrows.map(arrow => ({ ...data.loads[arrow.load], ...arrow }));
    marks.dots(data.supports, true);
    for (const load of loads) marks.dots(load.points, false);
    // The labels of all the cases' loads at once would bury the part.
    for (const load of loads) marks.load(state.motion && loads.length <= 6 ? load : { ...load, label: "" });
    for (const point of data.corners) marks.cross(point);
    for (const { point, label } of spotsOf(state, quantity(), inJoint)) marks.ring(point, label);
  }

  function recolour() {
    const isStress = quantity() === "stress", { stress, words } = shown();
    const hasMore = isStress && stress[largestOf(stress)] > top();
    drawScale(isStress ? "Von Mises stress" : "Displacement", data.palette, top(), isStress && data.allowedStress, hasMore);
    element("shown-load").textContent = words;
  }

  function cut() {
    const axis = "xyz".indexOf(element("axis").value), isCut = axis >= 0;
    for (const id of ["position", "flip", "through-peak"]) element(id).disabled = !isCut;
    const place = extents[axis] * element("position").value / 1000;
    // Just inside the material that is kept, since a plane of the mesh's own faces is ambiguous.
    const plane = place - side * 1e-4 * scene.size;
    heights = isCut ? shown().stress.map((_, point) => side * (points[3 * point + axis] - plane)) : null;
    surface = isCut ? cutSurface(whole, tetrahedra, heights) : whole;
    const digits = Math.max(0, Math.min(20, 3 - Math.floor(Math.log10(extents[axis]))));
    element("cut-place").textContent = isCut ? `${"xyz"[axis]} = ${Number((data.origin[axis] + place).toFixed(digits))}` : "";
  }

  function on(id, name, act, isRough = false) {
    element(id)?.addEventListener(name, () => { act(); draw(isRough); });
  }
  on("quantity", "change", recolour);
  on("case", "change", () => {
    if (!shown().motion) element("deformation").value = 0;
    recolour();
  });
  on("deformation", "input", () => {
    if (shown().motion) return;
    element("case").value = states.indexOf(cases[largestOf(cases.map(each => each.reach))]);
    recolour();
  }, true);
  on("axis", "change", () => {
    side = scene.frame[2]["xyz".indexOf(element("axis").value)] < 0 ? -1 : 1;
    cut();
  });
  on("position", "input", cut, true);
  on("flip", "click", () => { side = -side; cut(); });
  on("through-peak", "click", () => {
    const axis = "xyz".indexOf(element("axis").value), point = spotsOf(shown(), quantity(), inJoint)[0]?.point ?? 0;
    element("position").value = Math.round(1000 * points[3 * point + axis] / extents[axis]);
    cut();
  });
  for (const id of ["deformation", "position", "marks", "joints"]) on(id, "change", () => {});
  on("zoom-in", "click", () => scene.magnify(1.4));
  on("zoom-out", "click", () => scene.magnify(1 / 1.4));
  on("reset", "click", () => scene.reset());
  addEventListener("resize", recolour);
  listenTo(scene, (place, isFinger) => reading.pointAt(place, isFinger));
  recolour();
  draw(false);
}
