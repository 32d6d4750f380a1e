// The design space of instrument_bracket.toml, in millimetres. To write it again:
//     gmsh -0 instrument_bracket.geo -o instrument_bracket.step
SetFactory("OpenCASCADE");

Box(1) = {0, -35, 0, 60, 70, 70};

// Four bolts go down into the floor, and four into the instrument. Each needs room for its key.
For i In {0:1}
  For j In {0:1}
    n = 10 + 8 * i + 4 * j;
    Cylinder(n) = {10 + 40 * i, -25 + 50 * j, 0, 0, 0, 6, 2.75};
    Cylinder(n + 1) = {10 + 40 * i, -25 + 50 * j, 6, 0, 0, 64, 5.5};
    Cylinder(n + 2) = {54, -12 + 24 * j, 30 + 30 * i, 6, 0, 0, 2.25};
    Cylinder(n + 3) = {0, -12 + 24 * j, 30 + 30 * i, 54, 0, 0, 4.5};
  EndFor
EndFor
BooleanDifference(2) = {Volume{1}; Delete;}{Volume{10:25}; Delete;};
