// A canvas and its camera. Places on it are in CSS pixels, so that its words keep their size.

const FULL_WIDTH = 860, LEAST_HEIGHT = 300, MOST_HEIGHT = 580, BORDER = 62;
const TURN = 0.61, TILT = 0.35, INK = "#111820";

const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];

class Scene {
  // `draw(isRough)` paints it. A rough picture has a quarter of the pixels, and keeps up with a drag.
  constructor(canvas, low, high, isSolid, draw) {
    Object.assign(this, { canvas, isSolid, draw, pen: canvas.getContext("2d") });
    const [x, y, z] = high.map((end, axis) => end - low[axis]), round = Math.hypot(x, y);
    // A solid must fit whichever way it is turned about z.
    this.extents = isSolid ? [round, z * Math.cos(TILT) + 0.45 * round * Math.sin(TILT)] : [x, y];
    this.size = Math.max(x, y, z);
    this.middle = low.map((start, axis) => (start + high[axis]) / 2);
    this.reset();
    this.layOut();
    new ResizeObserver(() => {
      if (!canvas.clientWidth || canvas.clientWidth === this.width) return;
      this.layOut();
      requestAnimationFrame(() => draw(false));
    }).observe(canvas);
  }

  layOut() {
    const width = this.canvas.clientWidth || FULL_WIDTH, [wide, tall] = this.extents;
    const side = BORDER * width / FULL_WIDTH, most = Math.min(MOST_HEIGHT, 1.3 * width);
    this.shift = this.shift.map(part => part * width / (this.width ?? width));
    this.fit = Math.min((width - 2 * side) / wide, (most - 2 * BORDER) / tall);
    this.height = Math.round(Math.max(Math.min(LEAST_HEIGHT, 0.7 * width), this.fit * tall + 2 * BORDER));
    Object.assign(this, { width, rasters: new Map() });
  }

  reset() {
    Object.assign(this, { turn: TURN, tilt: TILT, zoom: 1, shift: [0, 0] });
  }

  // The picture's right and up, and the direction to the eye.
  get frame() {
    if (!this.isSolid) return [[1, 0, 0], [0, 1, 0], [0, 0, 1]];
    const c = Math.cos(this.turn), s = Math.sin(this.turn), level = Math.cos(this.tilt), rise = Math.sin(this.tilt);
    return [[c, s, 0], [-s * rise, c * rise, level], [s * level, -c * level, rise]];
  }

  get lamp() {
    const [right, up, eye] = this.frame;
    return eye.map((part, axis) => 0.87 * part + 0.45 * up[axis] - 0.2 * right[axis]);
  }

  // How far a vector reaches to the right and down, as a share of its length.
  along(vector) {
    const [right, up] = this.frame;
    return [dot(right, vector), -dot(up, vector)];
  }

  // Each point's column and row in the raster, and its height towards the eye.
  projected(points, motion = points, factor = 0) {
    const [right, up, eye] = this.frame, { middle, density } = this, scale = this.fit * this.zoom * density;
    const column = (this.width / 2 + this.shift[0]) * density, row = (this.height / 2 + this.shift[1]) * density;
    const seen = new Float32Array(points.length), place = [0.5, 0.5, 0.5];
    for (let i = 0; i < points.length; i += 3) {
      for (let axis = 0; axis < 3; axis++) place[axis] = points[i + axis] + factor * motion[i + axis] - middle[axis];
      seen[i] = column + scale * dot(right, place);
      seen[i + 1] = row - scale * dot(up, place);
      seen[i + 2] = dot(eye, place);
    }
    return seen;
  }

  begin(isRough) {
    const density = this.density = isRough ? 1 : 2;
    if (!this.rasters.has(density)) this.rasters.set(density, new Raster(this.width * density, this.height * density));
    this.raster = this.rasters.get(density);
    this.raster.clear();
  }

  show(palette, top) {
    const { canvas, raster, pen, density } = this;
    if (canvas.width !== raster.width || canvas.height !== raster.height) Object.assign(canvas, { width: raster.width, height: raster.height });
    pen.putImageData(raster.coloured(palette, top, 14 / (this.fit * this.zoom * density), density), 0, 0);
    pen.setTransform(density, 0, 0, density, 0, 0);
    Object.assign(pen, { font: "14px system-ui, sans-serif", lineJoin: "round", textBaseline: "middle", textAlign: "center" });
    drawAxes(this);
  }

  placeOf(event) {
    const box = this.canvas.getBoundingClientRect();
    return [event.clientX - box.left, event.clientY - box.top];
  }

  // The raster's pixel at a place, or -1 outside it.
  pixelAt([x, y]) {
    const { width, height } = this.raster, column = Math.round(x * this.density), row = Math.round(y * this.density);
    return column >= 0 && column < width && row >= 0 && row < height ? row * width + column : -1;
  }

  move(right, down, isShift) {
    if (isShift || !this.isSolid) {
      this.shift = [this.shift[0] + right, this.shift[1] + down];
    } else {
      this.turn -= right / 150;
      this.tilt = Math.max(-Math.PI / 2, Math.min(Math.PI / 2, this.tilt + down / 150));
    }
  }

  magnify(factor, [x, y] = [this.width / 2, this.height / 2]) {
    const zoom = Math.max(0.5, Math.min(40, this.zoom * factor)), fixed = [x - this.width / 2, y - this.height / 2];
    this.shift = this.shift.map((part, axis) => fixed[axis] + (part - fixed[axis]) * zoom / this.zoom);
    this.zoom = zoom;
  }
}

// The marks on top of a scene have a white rim, so that they show on any colour.
function strokeWithRim(pen, colour = INK, dashes = []) {
  Object.assign(pen, { strokeStyle: "#fff", lineWidth: 4 }).stroke();
  pen.setLineDash(dashes);
  Object.assign(pen, { strokeStyle: colour, lineWidth: 1.8 }).stroke();
  pen.setLineDash([]);
}

function write(pen, text, x, y, colour = INK) {
  Object.assign(pen, { strokeStyle: "#fff", lineWidth: 4, fillStyle: colour }).strokeText(text, x, y);
  pen.fillText(text, x, y);
}

function drawArrow(pen, [x0, y0], [x1, y1], colour = INK, head = 10) {
  const angle = Math.atan2(y1 - y0, x1 - x0);
  pen.beginPath();
  pen.moveTo(x0, y0);
  pen.lineTo(x1, y1);
  pen.moveTo(x1 - head * Math.cos(angle - 0.4), y1 - head * Math.sin(angle - 0.4));
  pen.lineTo(x1, y1);
  pen.lineTo(x1 - head * Math.cos(angle + 0.4), y1 - head * Math.sin(angle + 0.4));
  strokeWithRim(pen, colour);
}

function drawAxes(scene) {
  const x = scene.isSolid ? 44 : 14, y = scene.height - (scene.isSolid ? 44 : 14);
  [..."xyz"].slice(0, scene.isSolid ? 3 : 2).forEach((name, axis) => {
    const [right, down] = scene.along([0, 1, 2].map(each => +(each === axis)));
    if (Math.hypot(right, down) < 0.2) return;
    drawArrow(scene.pen, [x, y], [x + 26 * right, y + 26 * down], "#6b7785", 5);
    write(scene.pen, name, x + 36 * right, y + 36 * down, "#5b6875");
  });
}
