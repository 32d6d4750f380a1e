// The supports, the loads and the rings on the part's view.

const ARROW = 52, GAP = 4;

class Marks {
  // `seen` are the projected points, and `isKept` says which of them a cut has left.
  constructor(scene, seen, isKept, cellSize) {
    Object.assign(this, { scene, seen, isKept, cellSize, pen: scene.pen, labels: [] });
  }

  placeOf(point) {
    return [this.seen[3 * point] / this.scene.density, this.seen[3 * point + 1] / this.scene.density];
  }

  // Whether more than so many cells of the picture's depth lie in front of the point.
  isHidden(point, cells) {
    const depth = this.scene.raster.depths[this.scene.pixelAt(this.placeOf(point))];
    return depth > this.seen[3 * point + 2] + cells * this.cellSize;
  }

  dots(points, isSupport) {
    // On a small picture, dots of the full size would cover the stress under them.
    const { pen, scene } = this, room = Math.min(1, scene.zoom * scene.width / FULL_WIDTH);
    const size = Math.max(1, room * (points.length > 150 ? 1.5 : 2.5));
    pen.beginPath();
    for (const point of points) {
      if (!this.isKept(point) || this.isHidden(point, 0.3)) continue;
      const [x, y] = this.placeOf(point);
      pen.moveTo(x, y);
      if (isSupport) {
        pen.lineTo(x + 1.3 * size, y + 2.2 * size);
        pen.lineTo(x - 1.3 * size, y + 2.2 * size);
      } else {
        pen.arc(x, y, 0.6 * size, 0, 2 * Math.PI);
      }
    }
    Object.assign(pen, { fillStyle: INK }).fill();
  }

  load({ point, offset, direction, pulls, label }) {
    const { scene, pen } = this, base = this.placeOf(point), way = scene.along(direction);
    const place = scene.along(offset).map((part, axis) => base[axis] + part * scene.fit * scene.zoom);
    const outward = way.map(part => pulls ? part : -part);
    const end = place.map((part, axis) => part + ARROW * outward[axis]);
    if (Math.hypot(...offset) > 3 * this.cellSize) {
      pen.beginPath();
      pen.moveTo(...base);
      pen.lineTo(...place);
      strokeWithRim(pen, INK, [2, 4]);
    }
    // A pushing arrow stops short, or its head would be lost among the marks of the load.
    const tip = place.map((part, axis) => part + GAP * outward[axis]);
    if (Math.hypot(...way) > 0.05) drawArrow(pen, ...(pulls ? [place, end] : [end, tip]));
    this.label(label, end, 8);
  }

  cross(point) {
    if (!this.isKept(point) || this.isHidden(point, 1)) return;
    const [x, y] = this.placeOf(point);
    this.pen.beginPath();
    for (const slope of [-1, 1]) {
      this.pen.moveTo(x - 5, y - 5 * slope);
      this.pen.lineTo(x + 5, y + 5 * slope);
    }
    strokeWithRim(this.pen);
  }

  ring(point, label) {
    const place = this.placeOf(point);
    const remark = !this.isKept(point) ? " (cut away)" : this.isHidden(point, 1) ? " (hidden)" : "";
    this.pen.beginPath();
    this.pen.arc(...place, 10, 0, 2 * Math.PI);
    strokeWithRim(this.pen, INK, remark ? [4, 3] : []);
    this.label(label + remark, place, 15);
  }

  // Beside the place, on the side where it covers the least of the part and no other label.
  label(text, place, gap) {
    const { scene, pen } = this, half = pen.measureText(text).width / 2 + 4;
    if (!text || scene.pixelAt(place) < 0) return;
    const options = [[1, 0], [-1, 0], [1, -1], [-1, -1], [1, 1], [-1, 1], [0, -1], [0, 1]].map(([right, down]) => {
      const wanted = place[0] + right * (half + gap * (down ? 0.6 : 1)), y = place[1] + down * (gap + 9);
      // On a narrow screen a label above or below its place slides to stay whole.
      const x = down ? Math.max(half, Math.min(scene.width - half - 1, wanted)) : wanted;
      const covered = [-1, -0.5, 0, 0.5, 1].map(share => scene.pixelAt([x + share * half, y + 9 * down]));
      const cost = covered.reduce((sum, pixel) => sum + (pixel < 0 ? 20 : scene.raster.kinds[pixel] >= SKIN), 0);
      const clashes = this.labels.filter(other => Math.abs(other.x - x) < other.half + half && Math.abs(other.y - y) < 20);
      return { x, y, half, cost: cost + 10 * clashes.length };
    });
    const best = options.reduce((one, other) => other.cost < one.cost ? other : one);
    this.labels.push(best);
    Object.assign(pen, { fillStyle: "#ffffffe0" }).fillRect(best.x - half, best.y - 10, 2 * half, 19);
    Object.assign(pen, { fillStyle: INK }).fillText(text, best.x, best.y);
  }
}
