// The value at the place that is pointed at. It is read again from each new picture.

const FINGER = 12;

class Reading {
  constructor(scene, quantity) {
    Object.assign(this, { scene, quantity, place: null });
  }

  pointAt(place, isFinger) {
    this.place = isFinger ? this.nearestOnPart(place) : place;
    this.isMarked = isFinger;
    this.update();
  }

  isOnPart(place) {
    return this.scene.raster.kinds[this.scene.pixelAt(place)] >= SKIN;
  }

  // A finger is wider than a strut.
  nearestOnPart([x, y]) {
    for (let radius = 0; radius <= FINGER; radius++) {
      for (let step = 0; step <= 6 * radius; step++) {
        const turn = step / (radius || 1), place = [x + radius * Math.cos(turn), y + radius * Math.sin(turn)];
        if (this.isOnPart(place)) return place;
      }
    }
    return null;
  }

  update() {
    const { scene, place } = this, isRead = Boolean(place) && this.isOnPart(place), probe = element("probe");
    const pixel = isRead && scene.pixelAt(place), where = scene.raster.zones[pixel] > 0.5 ? "In the joint zone" : "Here";
    element("reading").textContent = isRead ? `${where}: ${this.quantity()} ${figure(scene.raster.values[pixel], 3)}` : "";
    probe.hidden = !(isRead && this.isMarked);
    if (!probe.hidden) Object.assign(probe.style, { left: `${scene.canvas.offsetLeft + place[0]}px`, top: `${scene.canvas.offsetTop + place[1]}px` });
  }
}
