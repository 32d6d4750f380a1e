// The design space of pin_bracket.toml, in millimetres. To write it again:
//     gmsh -0 pin_bracket.geo -o pin_bracket.step
SetFactory("OpenCASCADE");

// A foot, a block on it, and a lug on the block.
Box(1) = {0, -22, 0, 96, 44, 8};
Box(2) = {20, -22, 8, 56, 44, 18};
Box(3) = {28, -8, 26, 40, 16, 26};
BooleanUnion(4) = {Volume{1}; Delete;}{Volume{2, 3}; Delete;};

// Four bolt holes, and the pin's bore.
Cylinder(11) = {10, -12, 0, 0, 0, 8, 4.25};
Cylinder(12) = {10, 12, 0, 0, 0, 8, 4.25};
Cylinder(13) = {86, -12, 0, 0, 0, 8, 4.25};
Cylinder(14) = {86, 12, 0, 0, 0, 8, 4.25};
Cylinder(15) = {48, -8, 39, 0, 16, 0, 6};
BooleanDifference(1) = {Volume{4}; Delete;}{Volume{11:15}; Delete;};
