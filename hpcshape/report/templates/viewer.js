const slider = document.getElementById("slider");
const canvas = document.getElementById("solid");
let turn = 0.6, tilt = 0.35;

function decoded(text, Kind) {
  return new Kind(Uint8Array.from(atob(text), letter => letter.charCodeAt(0)).buffer);
}

// Paints the triangles that face the eye, from the farthest to the nearest.
function drawSolid(frame) {
  frame.mesh ??= [decoded(frame.points, Int16Array), decoded(frame.triangles, Uint32Array)];
  const [points, triangles] = frame.mesh, seen = [], faces = [];
  for (let i = 0; i < points.length; i += 3) {
    const [x, y, z] = points.subarray(i, i + 3);
    const away = y * Math.cos(turn) - x * Math.sin(turn);
    seen.push([
      x * Math.cos(turn) + y * Math.sin(turn),
      z * Math.cos(tilt) + away * Math.sin(tilt),
      z * Math.sin(tilt) - away * Math.cos(tilt),
    ]);
  }
  for (let i = 0; i < triangles.length; i += 3) {
    const [a, b, c] = [0, 1, 2].map(corner => seen[triangles[i + corner]]);
    const u = b.map((value, k) => value - a[k]), v = c.map((value, k) => value - a[k]);
    const normal = [u[1] * v[2] - u[2] * v[1], u[2] * v[0] - u[0] * v[2], u[0] * v[1] - u[1] * v[0]];
    if (normal[2] <= 0) continue;
    const light = (0.7 * normal[2] + 0.55 * normal[1] - 0.45 * normal[0]) / Math.hypot(...normal);
    faces.push({ corners: [a, b, c], depth: a[2] + b[2] + c[2], light: Math.max(light, 0) });
  }
  const pen = canvas.getContext("2d"), middle = canvas.width / 2, scale = canvas.width / 65000;
  pen.clearRect(0, 0, canvas.width, canvas.height);
  for (const face of faces.sort((one, other) => one.depth - other.depth)) {
    pen.fillStyle = pen.strokeStyle = `hsl(212 22% ${22 + 55 * face.light}%)`;
    pen.beginPath();
    for (const [right, up] of face.corners) pen.lineTo(middle + scale * right, middle - scale * up);
    pen.closePath();
    pen.fill();
    pen.stroke();
  }
}

function show() {
  const frame = frames[slider.value];
  document.getElementById("moment").textContent = frame.label;
  if (canvas) drawSolid(frame);
  else document.getElementById("outline").setAttribute("d", frame.path);
}

slider.addEventListener("input", show);
canvas?.addEventListener("pointermove", event => {
  if (!event.buttons) return;
  turn -= event.movementX / 150;
  tilt = Math.max(-1.57, Math.min(1.57, tilt + event.movementY / 150));
  show();
});
show();
