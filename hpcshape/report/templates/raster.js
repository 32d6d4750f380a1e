// A depth buffer that needs no graphics card. Each pixel keeps a value and not a colour, so that
// the colours between two corners stay on the scale and the pointer can read the value back.

const EMPTY = 0, GHOST = 1, SKIN = 2, INNER = 3;

class Raster {
  constructor(width, height) {
    this.width = width;
    this.height = height;
    this.kinds = new Uint8Array(width * height);
    this.depths = new Float32Array(width * height);
    this.values = new Float32Array(width * height);
    this.zones = new Float32Array(width * height);
    this.lights = new Float32Array(width * height);
    this.image = new ImageData(width, height);
  }

  clear() {
    this.kinds.fill(EMPTY);
    this.depths.fill(-Infinity);
  }

  // `seen` has each point's column, row and depth. Without `values` it paints a pale silhouette.
  // `inJoint` is 1 at the points of the joint zone.
  paint({ from, to, share, normals, firstInner }, seen, values, lamp, inJoint) {
    const corners = new Float64Array(18);
    for (let i = 0; i < from.length; i += 3) {
      const isInner = i >= firstInner;
      for (let k = 0; k < 3; k++) {
        const a = from[i + k], b = to[i + k], part = share[i + k], n = 3 * (i + k);
        for (let axis = 0; axis < 3; axis++) {
          corners[6 * k + axis] = seen[3 * a + axis] + part * (seen[3 * b + axis] - seen[3 * a + axis]);
        }
        if (!values) continue;
        corners[6 * k + 3] = values[a] + part * (values[b] - values[a]);
        corners[6 * k + 5] = inJoint ? inJoint[a] + part * (inJoint[b] - inJoint[a]) : 0;
        // A 2D part and a cut are unlit, so their colours are exactly those of the scale.
        corners[6 * k + 4] = isInner || !normals ? 1
          : 0.5 + 0.5 * Math.max(0, normals[n] * lamp[0] + normals[n + 1] * lamp[1] + normals[n + 2] * lamp[2]);
      }
      this.fill(corners, !values ? GHOST : isInner ? INNER : SKIN, Boolean(normals) && !isInner);
    }
  }

  // Each corner has a column, a row, a depth, a value, a light and a share of the joint zone.
  fill(corners, kind, hasBack) {
    const { width, kinds, depths, values, lights, zones } = this;
    const x0 = corners[0], y0 = corners[1], x1 = corners[6], y1 = corners[7], x2 = corners[12], y2 = corners[13];
    const area = (x1 - x0) * (y2 - y0) - (x2 - x0) * (y1 - y0);
    if (area === 0 || (hasBack && area > 0)) return;
    const left = Math.max(0, Math.ceil(Math.min(x0, x1, x2))), right = Math.min(width - 1, Math.floor(Math.max(x0, x1, x2)));
    const top = Math.max(0, Math.ceil(Math.min(y0, y1, y2))), bottom = Math.min(this.height - 1, Math.floor(Math.max(y0, y1, y2)));
    const ux = (y2 - y0) / area, uy = (x0 - x2) / area, vx = (y0 - y1) / area, vy = (x1 - x0) / area;
    for (let y = top; y <= bottom; y++) {
      let u = (left - x0) * ux + (y - y0) * uy, v = (left - x0) * vx + (y - y0) * vy;
      for (let pixel = y * width + left; pixel <= y * width + right; pixel++, u += ux, v += vx) {
        const w = 1 - u - v;
        if (u < -1e-6 || v < -1e-6 || w < -1e-6) continue;
        if (kind === GHOST) { kinds[pixel] = GHOST; continue; }
        const depth = w * corners[2] + u * corners[8] + v * corners[14];
        if (depth <= depths[pixel]) continue;
        kinds[pixel] = kind;
        depths[pixel] = depth;
        values[pixel] = w * corners[3] + u * corners[9] + v * corners[15];
        lights[pixel] = w * corners[4] + u * corners[10] + v * corners[16];
        zones[pixel] = w * corners[5] + u * corners[11] + v * corners[17];
      }
    }
  }

  // The palette runs from 0 to `top`, and its last colour is for what lies beyond.
  // Outlines are darkened, and so are steps in depth of more than `gap`.
  // The joint zone is hatched with white lines that are `stroke` pixels wide.
  coloured(palette, top, gap, stroke) {
    const { width, kinds, depths, values, lights, zones } = this, bytes = this.image.data;
    const colours = Uint8Array.from(palette.flat()), beyond = palette.length - 1, perValue = beyond / (top * 1.0002);
    new Uint32Array(bytes.buffer).fill(0xffffffff);
    for (let pixel = width; pixel < kinds.length - width; pixel++) {
      const kind = kinds[pixel], byte = 4 * pixel;
      if (kind === EMPTY) continue;
      if (kind === GHOST) { bytes[byte] = 224; bytes[byte + 1] = 228; bytes[byte + 2] = 233; continue; }
      const isEdge = Math.min(kinds[pixel - 1], kinds[pixel + 1], kinds[pixel - width], kinds[pixel + width]) < kind
        || depths[pixel] - Math.min(depths[pixel - 1], depths[pixel + 1], depths[pixel - width], depths[pixel + width]) > gap;
      if (!isEdge && zones[pixel] > 0.5 && (pixel % width + (pixel / width | 0)) % (6 * stroke) < stroke) continue;
      const light = isEdge ? 0.4 * lights[pixel] : lights[pixel];
      const colour = 3 * Math.max(0, Math.min(beyond, values[pixel] * perValue | 0));
      bytes[byte] = colours[colour] * light;
      bytes[byte + 1] = colours[colour + 1] * light;
      bytes[byte + 2] = colours[colour + 2] * light;
    }
    return this.image;
  }
}
