// The slider through the iterations: outlines in 2D, and in 3D a solid that can be turned.

async function showIterations(frames, [low, high]) {
  const slider = document.getElementById("slider"), canvas = document.getElementById("solid");
  const scene = canvas && new Scene(canvas, [0, 0, 0], high.map((end, axis) => end - low[axis]), true, draw);
  if (scene) listenTo(scene);
  for (const frame of scene ? frames : []) {
    frame.points = await unpacked(frame.points);
    frame.triangles = await unpacked(frame.triangles);
  }

  function draw(isRough) {
    const frame = frames[slider.value], steel = [165, 184, 207];
    document.getElementById("moment").textContent = frame.label;
    if (!scene) return document.getElementById("outline").setAttribute("d", frame.path);
    frame.surface ??= wholeSurface(frame.points, frame.triangles, true);
    scene.begin(isRough);
    scene.raster.paint(frame.surface, scene.projected(frame.points), new Float32Array(frame.points.length / 3), scene.lamp);
    scene.show([steel, steel], 1);
  }

  slider.addEventListener("input", () => draw(true));
  slider.addEventListener("change", () => draw(false));
  draw(false);
}
