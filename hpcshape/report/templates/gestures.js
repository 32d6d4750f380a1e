// Moves a scene's camera by the mouse, the fingers and the arrow keys.

const TAP = 8;

// `point(place, isFinger)` hears where the mouse is or a finger has tapped, and null for nowhere.
function listenTo(scene, point = () => {}) {
  const on = (name, act) => scene.canvas.addEventListener(name, act, { passive: false });
  const held = new Map(), distance = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);
  let tap = null, settling;

  // The part keeps under both fingers.
  function pinch(from, to, other) {
    const middle = end => end.map((part, axis) => (part + other[axis]) / 2);
    scene.magnify(distance(to, other) / (distance(from, other) || 1), middle(from));
    scene.move((to[0] - from[0]) / 2, (to[1] - from[1]) / 2, true);
  }

  on("pointerdown", event => {
    if (event.button !== 0) return;
    held.set(event.pointerId, scene.placeOf(event));
    tap = held.size === 1 && event.pointerType !== "mouse" ? scene.placeOf(event) : null;
    scene.canvas.setPointerCapture(event.pointerId);
  });
  on("pointermove", event => {
    const from = held.get(event.pointerId), to = scene.placeOf(event);
    if (!from) return point(to, false);
    if (tap && distance(tap, to) < TAP) return;
    tap = null;
    held.set(event.pointerId, to);
    const other = [...held.values()].find(place => place !== to);
    if (other) pinch(from, to, other);
    else scene.move(to[0] - from[0], to[1] - from[1], event.shiftKey);
    point(null);
    scene.draw(true);
  });
  for (const name of ["pointerup", "pointercancel"]) on(name, event => {
    held.delete(event.pointerId);
    if (!tap) scene.draw(false);
    else if (name === "pointerup") point(tap, true);
    tap = null;
  });
  on("pointerleave", event => { if (event.pointerType === "mouse") point(null); });
  // One finger may scroll the page, but two belong to the part.
  on("touchmove", event => { if (event.targetTouches.length > 1 && event.cancelable) event.preventDefault(); });
  // The plain wheel is left to scroll the page.
  on("wheel", event => {
    if (!event.ctrlKey && !event.metaKey) return;
    event.preventDefault();
    scene.magnify(Math.exp(-Math.max(-30, Math.min(30, event.deltaY)) / 120), scene.placeOf(event));
    scene.draw(true);
    clearTimeout(settling);
    settling = setTimeout(() => scene.draw(false), 200);
  });
  on("keydown", event => {
    const step = { ArrowLeft: [-25, 0], ArrowRight: [25, 0], ArrowUp: [0, -25], ArrowDown: [0, 25] }[event.key];
    if (!step) return;
    event.preventDefault();
    scene.move(...step, event.shiftKey);
    scene.draw(false);
  });
}
